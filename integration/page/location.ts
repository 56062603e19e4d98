// Outside a browser, this comes before the page's modules, which read their address as they load.
globalThis.location = new URL('http://127.0.0.1/errors/');
