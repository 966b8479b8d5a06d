'use strict';
'require baseclass';
'require shinar.html as html';

/* How the daemon's values are shown, wherever they appear. */

const { h } = html;
const INFINITY = 65535;

function isPlain(source) {
	return source.endsWith('/0');
}

/* hopOf tells neighbours apart. An address alone would not: fe80::1 may be on any link. */
function hopOf(link, address) {
	return `${address ?? ''}%${link}`;
}

return baseclass.extend({
	INFINITY,
	isPlain,
	hopOf,
	names: new Map(),

	/* learnNames takes the host names that Homenet has found for neighbours. */
	learnNames(neighbours) {
		this.names = new Map(neighbours.map(neighbour => [ hopOf(neighbour.interface, neighbour.address), neighbour.name ]));
	},

	nameOf(link, address) {
		return this.names.get(hopOf(link, address));
	},

	/* hop shows a next hop, by name if it has one of its own. */
	hop(link, address, neighbour = address) {
		const name = this.nameOf(link, neighbour);
		const bearers = [ ...this.names ].filter(([ hop, other ]) => other === name && hop.endsWith(hopOf(link)));
		return name && bearers.length === 1 ? h('span', { title: address }, name) : html.address(address);
	},

	cost(cost) {
		return cost >= INFINITY ? '∞' : String(cost);
	},

	milliseconds(seconds) {
		const ms = seconds * 1000;
		return _('%s ms').format(ms.toFixed(ms < 10 ? 1 : 0));
	},

	source(source) {
		return isPlain(source) ? html.aside(_('any')) : html.address(source);
	},

	/* key is the destination and source of a route, or of an entry like one. */
	key({ destination, source }) {
		return h('span', html.address(destination), !isPlain(source) && [ ' ', html.aside(_('from')), ' ', html.address(source) ]);
	},

	/* way is what a route, or the kernel's answer, does with a packet. */
	way({ type, next_hop: nextHop, neighbour, interface: link }) {
		if (type === 'local')
			return _('this router');
		if (type)
			return type;
		return link && h('span', nextHop && [ this.hop(link, nextHop, neighbour), ' ' ], html.aside(_('on %s').format(link)));
	},

	uplinkState(state) {
		return {
			up: [ 'good', _('working') ],
			checking: [ 'warn', _('being checked') ],
			dark: [ 'bad', _('no answer from beyond') ],
			down: [ 'bad', _('down') ]
		}[state] ?? [ 'idle', state ];
	},

	prefixState(state) {
		return {
			preferred: [ 'good', _('in use') ],
			pending: [ 'idle', _('being agreed') ],
			deprecated: [ 'bad', _('deprecated') ],
			leaving: [ 'warn', _('withdrawn') ]
		}[state] ?? [ 'idle', state ];
	},

	/* quality is the share of recent Hellos that arrived. A new neighbour's
	 * history is short, so it counts from the oldest one that did. */
	quality(neighbour) {
		const history = (neighbour.reach || neighbour.unicast_reach).toString(2).padStart(16, '0').replace(/0+$/, '');
		const heard = [ ...history ].reverse().map(bit => bit === '1');
		const share = heard.length ? heard.filter(Boolean).length / heard.length : 0;
		const tone = neighbour.cost >= INFINITY ? 'bad' : share < 0.8 ? 'warn' : 'good';
		return { heard, share, tone };
	}
});
