/** The one chain whose sealed blocks can go away: Flow's emulator restarts and rolls back. */
export const EMULATOR_CHAIN_ID = 'flow-emulator';
