'use strict';
'require baseclass';
'require shinar.prefix as prefix';

/* What the daemon takes as a value. A check returns what is wrong, or nothing.
 * It is given the text, the option, and a function that returns the value of
 * another option in the same section. */

const TABLE = { kind: 'integer', min: 1, max: 4294967295, names: [ 'main' ] };

function unless(good, complaint) {
	return good ? undefined : complaint;
}

function number(pattern, complaint) {
	return (text, { min, max, names }) => unless(names?.includes(text) || pattern.test(text) && +text >= min && +text <= max,
		complaint.format(min, max));
}

const KINDS = {
	integer: number(/^(0|[1-9]\d*)$/, _('Give a whole number from %s to %s.')),
	seconds: number(/^(\d+\.?\d*|\.\d+)$/, _('Give a number of seconds from %s to %s.')),
	milliseconds: number(/^(\d+\.?\d*|\.\d+)$/, _('Give a number of milliseconds from %s to %s.')),

	address: text => unless(prefix.parseAddress(text), _('Give an IP address.')),
	prefix: text => unless(prefix.parse(text), _('Give a prefix, such as 2001:db8::/48 or 192.0.2.0/24.')),
	path: text => unless(text.startsWith('/'), _('Give a path that starts with a slash.')),
	hex: text => unless(/^([0-9a-f]{2})+$/i.test(text), _('Give pairs of hexadecimal digits, with nothing between them.')),

	interface: text => unless(/^[!-~]+$/.test(text) && /^([^[\\/,'"]|\[\^?(\w(-\w)?)+\])+$/.test(text),
		_('Give a name, or a pattern such as wg* or eth[0-3].')),

	'router-id': text => unless(/^[0-9a-f]{1,2}(([:-][0-9a-f]{1,2}){5}|([:-][0-9a-f]{1,2}){7})$/i.test(text) &&
		!/^(00?([:-]00?){7}|ff([:-]ff){7})$/i.test(text),
		_('Give eight octets, such as 02:11:22:ff:fe:33:44:55, or a MAC address.'))
};

const ACTIONS = new Map([
	[ 'metric', { kind: 'integer', min: 0, max: 65535 } ],
	[ 'src-prefix', { kind: 'prefix' } ],
	[ 'table', TABLE ],
	[ 'pref-src', { kind: 'address' } ]
]);

function check(text, option, other) {
	return KINDS[option.kind]?.(text, option) ?? option.check?.(text, option, other);
}

function oneFamily(text, option, other) {
	const words = [ 'ip', 'src_ip', 'action' ].flatMap(name => (name === option.name ? text : other(name)).split(/\s+/));
	const families = new Set(words.map(prefix.parse).filter(Boolean).map(prefix.family));
	return unless(families.size < 2, _('A filter is for IPv6 or for IPv4. Write one for each.'));
}

return baseclass.extend({
	TABLE,
	check,
	oneFamily,

	action(text, option, other) {
		for (const words = text.split(/\s+/); words.length > 0;) {
			const word = words.shift();
			if (word === 'allow' || word === 'deny')
				continue;
			if (!ACTIONS.has(word))
				return _('An action is allow, deny, metric, src-prefix, table or pref-src.');
			const wrong = check(words.shift() ?? '', ACTIONS.get(word));
			if (wrong)
				return `${word}: ${wrong}`;
		}
		return oneFamily(text, option, other);
	},

	multicast(text) {
		return unless(prefix.within(prefix.parse(text), 'ff00::/8'), _('Give an IPv6 multicast address.'));
	},

	beyondLink(text) {
		const near = [ '::/127', 'fe80::/10', 'ff00::/8', '0.0.0.0', '127.0.0.0/8', '169.254.0.0/16', '224.0.0.0/4', '255.255.255.255' ];
		return unless(!prefix.within(prefix.parse(text), ...near), _('Give the address of a host on the Internet.'));
	},

	oneLink(text) {
		return unless(!/[*?[]/.test(text), _('An uplink is one link, not a pattern.'));
	},

	oneWord(text) {
		return unless(!/\s/.test(text), _('Give a name without spaces.'));
	},

	socket(text) {
		return unless(new TextEncoder().encode(text).length <= 107, _('The path of a socket has at most 107 bytes.'));
	},

	keyLength(text, option, other) {
		const [ type, value ] = [ 'type', 'value' ].map(name => name === option.name ? text : other(name));
		const most = type === 'blake2s128' ? 64 : 128;
		return unless(value.length <= most, _('A key for this algorithm has at most %s digits.').format(most));
	}
});
