'use strict';
'require poll';
'require view';
'require shinar.html as html';
'require shinar.status.api as api';
'require shinar.status.explain as explain';
'require shinar.status.house as house';
'require shinar.status.links as links';
'require shinar.status.picture as picture';
'require shinar.status.routes as routes';
'require shinar.status.words as words';

const { h } = html;

function summary(status) {
	const mode = { subtrees: _('kernel subtrees'), rules: _('rule tables'), none: _('no source routes') };
	return [
		[ _('Version'), status.version ],
		[ _('Router-id'), html.address(status.router_id) ],
		[ _('Running for'), '%t'.format(Math.floor(status.uptime)) ],
		[ _('IPv6 forwarding'), mode[status.forwarding.ipv6] ],
		[ _('IPv4 forwarding'), mode[status.forwarding.ipv4] ]
	].map(([ term, value ]) => h('div', h('dt', term), h('dd', value)));
}

const HEADLINES = {
	name_unresolved: _('No such interface'),
	link_down: _('Link down'),
	no_link_local: _('No link-local address'),
	send_failed: _('Cannot send'),
	nothing_heard: _('Nothing heard'),
	one_way_link: _('One-way link'),
	wrong_key: _('Wrong key'),
	route_filtered: _('Routes filtered'),
	route_refused: _('Route refused'),
	uplink_dark: _('Uplink dark'),
	uplink_down: _('Uplink down'),
	uplink_unchecked: _('Uplink unchecked'),
	uplink_unreached: _('Uplink out of reach'),
	foreign_rule: _('Another program’s rule'),
	flows_stuck: _('Old NAT remains'),
	source_lost: _('No way out'),
	hosts_untold: _('Hosts are not told'),
	no_prefix_left: _('No prefix left'),
	homenet_failed: _('Homenet has a fault'),
	limit_reached: _('Limit reached'),
	reload_failed: _('Reload failed')
};

function attention({ kind, subject, cause, next_step: nextStep }) {
	return html.notice('warn', [ HEADLINES[kind], subject ].filter(Boolean).join(': '), h('p', cause), h('p', html.aside(nextStep)));
}

function failure(error) {
	if (!api.stopped(error))
		return html.failure(_('shinar did not answer'), error);
	return html.notice('bad', _('shinar is not running'),
		h('p', _('Start it under System → Startup. If it does not start, the Settings tab and the system log say why.')));
}

return view.extend({
	handleSave: null,
	handleSaveApply: null,
	handleReset: null,

	load() {
		return Promise.all([ api.status(), api.interfaces(), api.neighbours(), api.homenet() ])
			.then(([ status, interfaces, neighbours, homenet ]) => ({ status, interfaces, neighbours, homenet }), error => ({ error }));
	},

	render(state) {
		this.notices = h('div', { id: 'shinar-notices' });
		this.summary = h('dl.shinar-summary');
		this.deprecated = h('div');
		this.house = h('div');
		this.picture = h('div');
		this.interfaces = h('div');
		this.neighbours = h('div');
		this.body = h('div', this.summary,
			html.section('deprecated', _('Hosts are told to stop using these prefixes'), this.deprecated),
			html.section('house', _('The house'), this.house),
			html.section('picture', _('Ways to the Internet, by source'), this.picture),
			html.section('explain', _('Where does this packet go?'), explain.render()),
			html.section('interfaces', _('Interfaces'), this.interfaces),
			html.section('neighbours', _('Neighbours'), this.neighbours),
			html.section('routes', _('Routes'), routes.render()));

		this.update(state);
		poll.add(async () => document.hidden || this.update(await this.load()));
		return h('div.shinar', html.stylesheet(), h('h2', _('Babel status')), this.notices, this.body);
	},

	update({ status, interfaces, neighbours, homenet, error }) {
		this.body.hidden = Boolean(error);
		html.show(this.notices, error ? failure(error) : status.attention.map(attention));
		if (error)
			return;
		words.learnNames(neighbours);
		this.deprecated.parentNode.hidden = status.deprecated.length === 0;
		html.show(this.deprecated, links.deprecations(status.deprecated));
		this.house.parentNode.hidden = !homenet.enabled;
		html.show(this.house, homenet.enabled && house.render(homenet));
		html.show(this.summary, summary(status));
		html.show(this.picture, picture.render(status, neighbours));
		html.show(this.interfaces, links.interfaces(interfaces));
		html.show(this.neighbours, links.neighbours(neighbours));
		// Not awaited: a long table must not hold up the rest.
		explain.refresh();
		routes.refresh();
	}
});
