import { describe, expect, it } from '@jest/globals';
import { analyse, errorName } from '../../src/analysis/index.js';
import { COPIES, current, error, FEES, FOOTER, frame, idOf, nested } from './texts.js';
import { SAMPLES, SHOP, trace, TX, VAULT } from './texts.js';

const EXPECTED: Record<keyof typeof SAMPLES, [number[], string | null, string]> = {
  panic: [[1101], VAULT, 'panic: 7.5 acorns short'],
  script: [[1101], VAULT, 'panic: no shop'],
  sequenceNumber: [
    [1007],
    null,
    'invalid proposal key: public key 1 on account 00aa11bb22cc33dd has sequence number 9, but given 8',
  ],
  signature: [
    [1009, 1006],
    null,
    'invalid envelope key: public key 2 on account 00aa11bb22cc33dd does not have a valid signature: signature is not valid',
  ],
  argument: [[1052, 1101], null, 'transaction arguments are invalid'],
  limit: [[1110, 1101], VAULT, 'computation exceeds limit (500)'],
  twoBullets: [[1101, 1109], SHOP, 'panic: closed'],
  checker: [[1101], SHOP, 'cannot find type in this scope: `Twig`'],
  deployment: [[1101], SHOP, 'mismatched types'],
  brokenImport: [[1101], SHOP, '`pub` is not a keyword'],
  hints: [[1101], VAULT, 'overflow'],
  unwrapped: [[1101], VAULT, 'post-condition failed: the total changed'],
  innerCode: [[1101, 1054], null, 'location (./a.cdc) is not a valid location'],
  oneLine: [[1201], null, 'account not found for address 00aa11bb22cc33dd'],
  frameUnderCode: [[1300], VAULT, 'evm runtime error: out of gas'],
  uncoded: [[], null, 'assertion failed: not yours'],
  sentence: [[], null, 'the transaction has expired'],
};

describe.each(Object.entries(SAMPLES))('the %s layout', (name, text) => {
  it('gives its codes, contract and summary', () => {
    const [errorCodes, location, summary] = EXPECTED[name as keyof typeof SAMPLES];
    const contract = location && idOf(location);
    expect(analyse(text)).toMatchObject({ errorCode: errorCodes[0] ?? null, errorCodes, contract, summary });
  });

  it('reads the same in every kind of pasted copy', () => {
    for (const [copy, paste] of Object.entries(COPIES)) {
      const { frames, ...fields } = analyse(text);
      const places = frames.map(({ location, line, failing }) => ({ location, line, failing }));
      expect({ copy, ...analyse(paste(text)) }).toMatchObject({ copy, ...fields, frames: places });
    }
  });
});

describe('codes', () => {
  it('field case 14: 1006 wrapping 1009 gives both, and a text with no code gives null', () => {
    const text = '[Error Code: 1006] invalid proposal key: [Error Code: 1009] invalid envelope key: bad';
    expect(analyse(text)).toMatchObject({
      errorCode: 1006,
      errorCodes: [1006, 1009],
      errorName: 'InvalidProposalSignatureError',
    });
    expect(analyse('it broke')).toMatchObject({ errorCode: null, errorCodes: [], errorName: null });
  });

  it("takes none from a client's prefix, a node fault or a number of 2^32 or more", () => {
    expect(analyse('execution error code 1101: it broke').errorCode).toBeNull();
    expect(analyse('[Failure Code: 2002] ledger fault').errorCode).toBeNull();
    const text = '[Error Code: 4294967296] [Error Code: 99999999999999999999] [Error Code: 4294967295] x';
    expect(analyse(text).errorCodes).toEqual([4294967295]);
  });

  it('names the codes that flow-go has', () => {
    expect([1101, 1117].map(errorName)).toEqual(['CadenceRunTimeError', null]);
  });
});

describe('frames', () => {
  it('lists callers first and marks the one that failed', () => {
    const caller = { column: 4, error: null, failing: false };
    const { frames, contracts } = analyse(SAMPLES.panic);
    expect(frames).toEqual([
      { ...caller, location: TX, contract: null, line: 12, source: '    self.step()' },
      { ...caller, location: SHOP, contract: idOf(SHOP), line: 104, source: '    vault.take(amount)' },
      {
        location: VAULT,
        contract: idOf(VAULT),
        line: 12,
        column: 4,
        source: '    self.step()',
        error: 'panic: 7.5 acorns short',
        failing: true,
      },
    ]);
    expect(contracts).toEqual([SHOP, VAULT].map(idOf));
  });

  it('keeps each sibling under its own headline, and passes over the lead-in', () => {
    expect(analyse(SAMPLES.deployment).frames.map((each) => [each.error, each.failing])).toEqual([
      ['cannot deploy invalid contract', false],
      ['mismatched types', true],
      ['loss of resource', false],
    ]);
  });

  it('includes those of later bullets', () => {
    expect(analyse(SAMPLES.twoBullets).contracts).toEqual([SHOP, FEES].map(idOf));
  });

  it('blames the inner frame of a trace within a trace', () => {
    const { contract, frames } = analyse(nested(frame(SHOP), error('panic: no funds') + FOOTER));
    expect(contract).toBe(idOf(VAULT));
    expect(frames.map(({ location }) => location)).toEqual([SHOP, VAULT, TX]);
  });

  it.each(['', ':0:0'])('has no line, column or source for the position "%s"', (position) => {
    expect(analyse(current(error('overflow', `--> ${VAULT}${position}\n`))).frames).toMatchObject([
      { contract: idOf(VAULT), line: null, column: null, source: null, failing: true },
    ]);
  });

  it('reads a location that lost its arrow', () => {
    const text = `[Error Code: 1109] failed to deduct fees: Execution failed: ${FEES}:9:2`;
    expect(analyse(text)).toMatchObject({ contract: idOf(FEES), summary: 'failed to deduct fees' });
  });

  it('lower-cases the address, and takes no name longer than 256 characters', () => {
    const contractAt = (location: string) => analyse(trace(error('overflow', frame(location)))).contract;
    expect(contractAt('ABCDEF0123456789.Up')).toBe('A.abcdef0123456789.Up');
    expect(contractAt(`abcdef0123456789.${'N'.repeat(256)}`)).not.toBeNull();
    expect(contractAt(`abcdef0123456789.${'N'.repeat(257)}`)).toBeNull();
  });
});

describe('the summary', () => {
  it('joins the lines of a panic and drops control characters', () => {
    const text = current(error('panic: one\n\ttwo\u001b\u0000\u202ethree\n'));
    expect(analyse(text).summary).toBe('panic: one two three');
  });

  it.each(['', 'x'])('is cut between characters, after the padding "%s"', (padding) => {
    const { summary } = analyse(current(error(`panic: ${padding}${'🌰'.repeat(400)}`)));
    expect(summary).toMatch(/^panic: x?(?:🌰){145,146}…$/u);
    expect(summary.length).toBeLessThanOrEqual(300);
  });

  it('leaves out the footer where no frame comes before it', () => {
    expect(analyse(trace(error('panic: no', FOOTER))).summary).toBe('panic: no');
    expect(analyse(trace(error('overflow', FOOTER))).summary).toBe('overflow');
  });

  it.each(['', '[Error Code: 1101]', 'Execution failed:'])('is the text "%s", which has no cause', (text) => {
    expect(analyse(text)).toMatchObject({ summary: text, contract: null, frames: [] });
  });
});
