import { expect, it } from '@jest/globals';
import { Sender } from 'ws';
import { Packer } from '../../../src/api/rest/stream/packets.js';

const bytesOf = (packets) => Buffer.concat(packets.flatMap(({ buffers }) => buffers));

/** What `ws` writes for a text message in these fragments. */
function framedByWs(...fragments) {
  const framed = fragments.flatMap((text, at) =>
    Sender.frame(Buffer.from(text), { opcode: at === 0 ? 1 : 0, fin: at === fragments.length - 1 }),
  );
  return Buffer.concat(framed);
}

it.each([5, 125, 126, 65_535, 65_536])('frames a message of %i bytes as ws does', (length) => {
  const frame = ['é', Buffer.from('x'.repeat(length - 3)), '}'];
  const expected = Buffer.concat([framedByWs('{}'), framedByWs(frame.join('')), framedByWs('{}')]);
  expect(bytesOf(new Packer().pack([['{}'], frame, ['{}']])).equals(expected)).toBe(true);
});

it('sends a long content in fragments, in its turn and without copying it', () => {
  const content = Buffer.alloc(70_000, 'x');
  const packets = new Packer().pack([['1'], ['{', content, '}'], ['2']]);
  const long = framedByWs('{', 'x'.repeat(65_536), 'x'.repeat(4464), '}');
  expect(bytesOf(packets).equals(Buffer.concat([framedByWs('1'), long, framedByWs('2')]))).toBe(true);
  expect(packets.map(({ endsMessage }) => endsMessage)).toEqual([true, false, false, false, true, true]);
  expect(packets[2].buffers[1].buffer).toBe(content.buffer);
  expect(packets[2].retained).toContain(content);
});

it('shares packets only for the very same frames', () => {
  const packer = new Packer();
  const [frames, others] = [[['1']], [['2']]];
  expect(packer.pack(frames)).toBe(packer.pack(frames));
  expect(bytesOf(packer.pack(others))).toEqual(framedByWs('2'));
  expect(bytesOf(packer.pack(frames))).toEqual(framedByWs('1'));
});
