import { describe, expect, it } from '@jest/globals';
import { ask, blockPath, wire } from './scene.js';

const requestsOf = (...servers): number[] =>
  servers.flatMap(({ first, second }) => [first.requests.length, second.requests.length]);

export function describeLoops(scene) {
  describe('a loop of instances', () => {
    it('is cut when an instance names itself', async () => {
      const { light, full, old } = scene;
      wire(light, light, full);
      expect(await ask(light.url, blockPath(old.height))).toMatchObject({
        status: 200,
        servedBy: 'instance-2',
      });
      expect(requestsOf(light)).toEqual([1, 1]);
    });

    it('is cut in a ring, whose way out is still found', async () => {
      const { light, peers, plain, full, old } = scene;
      wire(light, peers[0], plain);
      wire(peers[0], peers[1], full);
      wire(peers[1], light, plain);
      expect(await ask(light.url, blockPath(old.id))).toMatchObject({
        status: 200,
        servedBy: 'instance-1.2',
      });
      expect(requestsOf(light, ...peers)).toEqual([1, 0, 1, 1, 1, 1]);
    });

    it('uses each link once when all name each other, and ends in out_of_range', async () => {
      const { light, peers, old } = scene;
      const all = [light, ...peers];
      for (const server of all) wire(server, ...all.filter((other) => other !== server));
      expect((await light.block(old.height)).body.reason).toBe('out_of_range');
      expect(requestsOf(...all)).toEqual([1, 1, 1, 1, 1, 1]);
    });

    it('goes no further than sixteen instances', async () => {
      const { light, full, old } = scene;
      wire(light, full, full);
      const trail = Array.from({ length: 16 }, (_, mark) => String(mark).padStart(16, '0'));
      const { body } = await ask(light.url, blockPath(old.id), { 'handover-trail': trail.join(',') });
      expect(body).toMatchObject({ reason: 'unavailable', message: expect.stringContaining('16') });
      expect(requestsOf(light)).toEqual([0, 0]);
    });
  });
}
