import js from '@eslint/js';
import globals from 'globals';
import { requires } from './module.js';

// LuCI passes a module what its 'require' lines name, so declare those, and let
// no-undef and no-unused-vars find a line that is missing or idle.
const luciModules = {
	preprocess(source) {
		const names = requires(source).map(({ alias }) => alias);
		return [ `/* global ${names.join(', ')} */ ${source}` ];
	},
	postprocess: messages => messages.flat()
};

const asText = 'reads a string as HTML; build elements with h() from shinar.html';

export default [
	js.configs.recommended,
	{
		rules: {
			eqeqeq: [ 'error', 'always', { null: 'ignore' } ],
			'no-shadow': 'error',
			'no-var': 'error',
			'prefer-const': 'error'
		}
	},
	{
		files: [ 'scripts/luci/*.js' ],
		languageOptions: { globals: globals.node }
	},
	{
		files: [ 'openwrt-package/**/*.js' ],
		processor: luciModules,
		languageOptions: {
			ecmaVersion: 2021,
			sourceType: 'script',
			parserOptions: { ecmaFeatures: { globalReturn: true } },
			globals: { E: 'readonly', L: 'readonly', _: 'readonly', crypto: 'readonly', document: 'readonly', performance: 'readonly', TextEncoder: 'readonly' }
		},
		rules: {
			'no-restricted-syntax': [ 'error',
				{ selector: 'CallExpression[callee.name="E"]', message: `E() ${asText}` },
				{ selector: 'MemberExpression[property.name=/^(innerHTML|outerHTML|insertAdjacentHTML|rawhtml)$/]', message: `This ${asText}` },
				{ selector: 'MemberExpression[object.name="ui"][property.name="Table"]', message: `ui.Table ${asText}` },
				{ selector: 'Literal[value="require dom"]', message: `dom ${asText}` }
			]
		}
	}
];
