import tseslint from 'typescript-eslint';
import config from '../../eslint.config.js';

export default [...config, tseslint.configs.disableTypeChecked];
