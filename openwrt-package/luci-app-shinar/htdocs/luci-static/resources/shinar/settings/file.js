'use strict';
'require baseclass';
'require uci';

/* Reads /etc/config/shinar, with its unapplied changes, as the daemon does: in
 * any of its spellings, and with what interface sections inherit. */

const CONFIG = 'shinar';

/* A named section stands in for the option that names it. */
const NAMED_BY = { interface: 'ifname', uplink: 'ifname', key: 'id' };

/* Saving gives a new section its real name, and its dialog then loads once more
 * under the old one. */
function sectionOf(id) {
	return uci.get(CONFIG, id) ?? {};
}

function words(section, name) {
	const written = [ section[name] ?? [] ].flat().flatMap(value => value.match(/\S+/g) ?? []);
	if (written.length === 0 && NAMED_BY[section['.type']] === name && !section['.anonymous'] && !section['.create'] && !isGenerated(section['.name']))
		return [ section['.name'] ];
	return written;
}

/* isGenerated knows the names that uci and LuCI make up for anonymous sections. */
function isGenerated(name) {
	return /^(cfg|new)[0-9a-f]{6,}$/.test(name);
}

/* canonical spells a boolean or a choice as the schema does, and 'auto' as unset. */
function canonical(text) {
	const word = text.toLowerCase();
	if (/^(1|true|yes|on|enabled)$/.test(word))
		return 'true';
	if (/^(0|false|no|off|disabled)$/.test(word))
		return 'false';
	return /^(auto|default)$/.test(word) ? '' : word;
}

function enabled(type) {
	return uci.sections(CONFIG, type).filter(section => canonical(words(section, 'ignore').join(' ')) !== 'true');
}

function setsDefaults(section) {
	return /^(defaults?)?$/.test(words(section, 'ifname').join(' '));
}

function fits(pattern, name) {
	const source = pattern.replace(/[.+$(){}|\\]/g, '\\$&').replaceAll('*', '.*').replaceAll('?', '.');
	try {
		return pattern !== name && new RegExp(`^${source}$`).test(name);
	}
	catch {
		return false; // a malformed pattern, which `shinar check` reports
	}
}

/* ancestors lists the interface sections that one overrides, the weakest first:
 * those that set defaults, then those whose patterns fit all its names. */
function ancestors(section) {
	const all = enabled('interface'), defaults = all.filter(setsDefaults);
	if (setsDefaults(section)) {
		const order = uci.sections(CONFIG, 'interface').map(other => other['.name']);
		return defaults.filter(other => order.indexOf(other['.name']) < order.indexOf(section['.name']));
	}
	const covers = other => words(section, 'ifname').every(name => words(other, 'ifname').some(pattern => fits(pattern, name)));
	return [ ...defaults, ...all.filter(covers) ];
}

return baseclass.extend({
	CONFIG,
	enabled,

	/* values returns the words of an option in a section. */
	values(id, name) {
		return words(sectionOf(id), name);
	},

	/* read returns an option's value as its widget wants it. */
	read(id, option) {
		const section = sectionOf(id), all = words(section, option.name);
		if (option.list)
			return option.name === 'ifname' && setsDefaults(section) ? [] : all;
		const text = all.join(' ');
		if (option.kind === 'bool')
			return canonical(text);
		if (option.kind === 'choice')
			return canonical(text) === '' || canonical(text) in option.choices ? canonical(text) : text;
		return text;
	},

	/* inherited returns the value that an interface section gets from others, or ''. */
	inherited(id, option) {
		const section = sectionOf(id);
		if (section['.type'] !== 'interface' || [ 'ifname', 'ignore' ].includes(option.name))
			return '';
		return ancestors(section).map(other => [ this.read(other['.name'], option) ].flat().join(' ')).filter(Boolean).pop() ?? '';
	},

	/* taken returns an option's values in the enabled sections of a type, but one. */
	taken(type, name, except) {
		return enabled(type).filter(section => section['.name'] !== except).flatMap(section => words(section, name));
	},

	/* keyInUse reports whether an enabled interface needs this key section. */
	keyInUse(id) {
		const [ key ] = this.values(id, 'id');
		return this.taken('interface', 'key').includes(key) && !this.taken('key', 'id', id).includes(key);
	},

	/* renameKey keeps interfaces with a key whose id changes. */
	renameKey(from, to) {
		for (const section of uci.sections(CONFIG, 'interface')) {
			const keys = words(section, 'key');
			if (keys.includes(from))
				uci.set(CONFIG, section['.name'], 'key', keys.map(key => key === from ? to : key));
		}
	}
});
