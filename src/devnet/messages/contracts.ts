import type { Site } from './excerpt.js';

interface Contract {
  readonly location: string;
  at(line: number, source: string): Site;
}

function contract(location: string, indent = '            '): Contract {
  return { location, at: (line, source) => ({ location, line, indent, source }) };
}

// These contracts and addresses are made up.
export const TOKEN_STANDARD = contract('2a6d90f4b7c3e158.CoinStandard');
export const TOKEN = contract('7c1e5a90d3b2f648.PebbleToken');
export const MARKET = contract('3f9b04c7e1a6d825.LanternMarket');
export const MARKET_V2 = contract('3f9b04c7e1a6d825.LanternMarketV2');
export const CARDS = contract('b58d2e6f0a4c9713.HeronCards');
export const CARDS_FORK = contract('0e47c1b9a5d3f286.HeronCards');
export const POOL = contract('91a7c3d5f80e2b46.TidePool', '\t\t');
export const ROUTER = contract('91a7c3d5f80e2b46.TideRouter', '\t\t');
export const RAFFLE = contract('d04f6b8a2c7e1593.KoiRaffle', '    ');
export const STAKING = contract('58c2f7a1e94b0d36.ReedStaking', '        ');
export const BRIDGE = contract('c83a5d1f6e0b7942.FerryBridge', '        ');
export const FEES = contract('e6b1940c7f2a8d53.TollBooth', '        ');
export const GARDEN = contract('64f0d8b3a92c5e17.MossGarden', '    ');
export const RELICS = contract('a19e63c0d7f45b28.AmberRelics', '    ');
