export const options = JSON.parse(process.argv[2]);

export function print(value) {
  console.log(JSON.stringify(value));
}

export function printAddressOf(server) {
  print({ address: `127.0.0.1:${server.address().port}` });
}
