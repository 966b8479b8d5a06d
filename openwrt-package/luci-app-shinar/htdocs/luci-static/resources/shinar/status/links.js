'use strict';
'require baseclass';
'require shinar.html as html';
'require shinar.status.words as words';

/* The tables of interfaces, neighbours and deprecated prefixes. */

const { h } = html;

function interfaceState({ state }) {
	return html.state(...{
		up: [ 'good', _('up') ],
		passive: [ 'idle', _('passive') ],
		no_link_local: [ 'bad', _('no link-local address') ],
		no_carrier: [ 'bad', _('no carrier') ],
		down: [ 'bad', _('down') ],
		absent: [ 'warn', _('absent') ]
	}[state] ?? [ 'idle', state ]);
}

/* speaking makes a cell that is blank unless Babel runs on the interface. */
function speaking(cell) {
	return link => link.state === 'up' && cell(link);
}

function router({ name, address }) {
	return name ? [ name, ' ', html.aside(html.address(address)) ] : html.address(address);
}

function quality(neighbour) {
	const { heard, share, tone } = words.quality(neighbour);
	return h(`span.shinar-quality.shinar-${tone}`, { title: _('The latest Hellos, with a gap for each that was lost') },
		h('span', heard.map(arrived => h(arrived ? 'i' : 'i.shinar-lost'))),
		`${Math.round(100 * share)}%`);
}

function cost(neighbour) {
	return [ words.cost(neighbour.cost), ' ',
		html.aside(_('(in %s, out %s)').format(words.cost(neighbour.rxcost), words.cost(neighbour.txcost))) ];
}

function why({ reason, source, uplink, router: gateway, interface: link }) {
	return {
		uplink_failed: _('Uplink %s has failed.').format(uplink),
		no_default_route: _('No router has a way out for %s.').format(source),
		gateway_dead: _('Its gateway, %s, has gone silent.').format(words.nameOf(link, gateway) ?? gateway),
		gateway_says: _('Its gateway says that the ISP has failed.')
	}[reason] ?? reason;
}

return baseclass.extend({
	deprecations(deprecations) {
		return html.table([
			[ _('Prefix'), ({ prefix }) => html.state('bad', html.address(prefix)) ],
			[ _('Interface'), deprecation => deprecation.interface ],
			[ _('Why'), why ]
		], deprecations);
	},

	interfaces(links) {
		return html.table([
			[ _('Interface'), link => [ link.name, link.configured && [ ' ', html.aside(`(${link.configured})`) ] ] ],
			[ _('State'), interfaceState ],
			[ _('Type'), speaking(link => link.type) ],
			[ _('Link-local address'), speaking(link => html.address(link.link_local)) ],
			[ _('Hello interval'), speaking(link => _('%s s').format(link.hello_interval)) ],
			[ _('Keys'), speaking(link => link.key_ids.join(', ') || html.aside(_('none'))) ],
			[ _('Neighbours'), speaking(link => link.neighbours) ]
		], links, _('No interface is configured.'));
	},

	neighbours(neighbours) {
		return html.table([
			[ _('Router'), router ],
			[ _('Interface'), neighbour => neighbour.interface ],
			[ _('Link quality'), quality ],
			[ _('Cost'), cost ],
			[ _('Round-trip time'), neighbour => neighbour.rtt ? words.milliseconds(neighbour.rtt) : html.aside(_('not measured')) ]
		], neighbours, _('No other Babel router has been heard.'));
	}
});
