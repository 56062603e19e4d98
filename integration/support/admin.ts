export const ADMIN = { adminAddr: '127.0.0.1:0' };

export function adminClient(address) {
  const send = async (method, path, body = undefined, headers = {}) => {
    const text = typeof body === 'object' ? JSON.stringify(body) : body;
    const response = await fetch(`http://${address}/admin/${path}`, { method, headers, body: text });
    return { status: response.status, body: await response.json() };
  };
  return {
    send,
    command: (commandName, data) =>
      send('POST', 'run_command', { commandName, data }, { 'content-type': 'application/json' }),
  };
}
