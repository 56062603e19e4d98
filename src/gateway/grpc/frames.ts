/** Each gRPC message follows a byte that says whether it is compressed, and four bytes of length. */
export const PREFIX_BYTES = 5;

export function frameOf(message: Buffer, isCompressed = false): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, frame.writeUInt8(Number(isCompressed)));
  message.copy(frame, PREFIX_BYTES);
  return frame;
}

export function isPlain(frame: Buffer): boolean {
  return frame[0] === 0;
}
