'use strict';
'require baseclass';
'require shinar.html as html';
'require shinar.status.api as api';
'require shinar.status.search as search';
'require shinar.status.words as words';

/* The route table. It is read whole, searched in the browser, and drawn a page
 * at a time. */

const { h } = html;
const PAGE = 25;

/* No more routes than this are read. In a larger table, the daemon is asked for
 * those that fit the prefixes in the search. */
const MAX_ROUTES = 20000;

/* After reading the table, leave the router alone for this many times as long. */
const REST = 9;

function stateOf(route) {
	if (route.refusal)
		return [ 'bad', _('refused: %s').format(route.refusal) ];
	if (route.origin === 'local')
		return [ 'own', route.uplink ? _('announced for %s').format(route.uplink) : _('announced') ];
	if (route.metric >= words.INFINITY)
		return [ 'bad', _('retracted') ];
	if (route.installed)
		return [ 'good', route.table ? _('installed in table %d').format(route.table) : _('installed') ];
	if (route.selected)
		return [ 'idle', _('not installed') ];
	return [ 'idle', route.feasible ? _('backup') : _('unfeasible') ];
}

const COLUMNS = [
	[ _('Destination'), route => html.address(route.destination) ],
	[ _('Source'), route => words.source(route.source) ],
	[ _('Next hop'), route => words.way(route) ],
	[ _('Metric'), route => words.cost(route.metric) ],
	[ _('State'), route => html.state(...stateOf(route)) ]
];

return baseclass.extend({
	render() {
		this.rows = null;
		this.query = search.parse('');
		this.first = 0;
		this.due = 0;

		this.table = h('div');
		this.count = h('span.shinar-aside', { role: 'status' });
		this.previous = h('button.cbi-button', { click: () => this.turn(-PAGE) }, _('Previous'));
		this.next = h('button.cbi-button', { click: () => this.turn(PAGE) }, _('Next'));
		const input = h('input.cbi-input-text', {
			type: 'text', spellcheck: 'false', autocapitalize: 'off', 'aria-label': _('Search routes'),
			title: _('A destination, then “from” and a source. Any other word is sought as text.'),
			placeholder: _('Search by prefix, address or word'),
			input: () => this.find(input.value)
		});
		this.draw();
		return [ h('div.shinar-bar', input, h('div.shinar-pager', this.count, this.previous, this.next)), this.table ];
	},

	/* refresh reads the table again, unless it is being read or the router rests. */
	async refresh() {
		if (this.reading || performance.now() < this.due)
			return;
		this.reading = true;
		const start = performance.now(), scope = this.scope();
		try {
			const { routes, complete } = await this.read(scope);
			this.rows = search.index(routes, route => `${stateOf(route)[1]} ${words.nameOf(route.interface, route.neighbour ?? route.next_hop) ?? ''}`);
			this.partial = !complete;
			this.huge = !complete || scope.some(Boolean);
			this.error = null;
		}
		catch (error) {
			this.error = error;
		}
		this.reading = false;
		this.due = performance.now() + REST * (performance.now() - start);
		this.rescope(scope);
		this.draw();
	},

	async read([ destination, source ]) {
		const routes = [];
		let cursor = 0;
		do {
			const page = await api.routes(destination, source, cursor);
			routes.push(...page.routes);
			cursor = page.next;
			if (!this.rows)
				html.show(this.count, _('%d so far…').format(routes.length));
		} while (cursor && routes.length < MAX_ROUTES);
		return { routes, complete: !cursor };
	},

	/* scope is the destination and source that the daemon is asked for. */
	scope() {
		return this.huge ? [ this.query.destination, this.query.source ] : [ '', '' ];
	},

	/* rescope reads the table at once if the search has left the part last read. */
	rescope(old) {
		if (String(old) !== String(this.scope())) {
			this.rows = null;
			this.partial = false;
			this.due = 0;
			this.refresh();
		}
	},

	find(text) {
		const old = this.scope();
		this.query = search.parse(text);
		this.first = 0;
		this.rescope(old);
		this.draw();
	},

	turn(by) {
		this.first += by;
		this.draw();
	},

	draw() {
		const found = search.filter(this.rows ?? [], this.query);
		if (this.first >= found.length)
			this.first = Math.max(0, Math.ceil(found.length / PAGE) - 1) * PAGE;
		const page = found.slice(this.first, this.first + PAGE).map(row => row.route);

		this.previous.disabled = this.first === 0;
		this.next.disabled = this.first + PAGE >= found.length;
		this.previous.hidden = this.next.hidden = found.length <= PAGE;
		html.show(this.count, page.length > 0 && _('%d–%d of %d').format(this.first + 1, this.first + page.length, found.length));
		html.show(this.table, this.caveat(), !this.error && html.table(COLUMNS, page, this.whenEmpty()));
	},

	caveat() {
		if (this.error)
			return html.failure(_('The routes could not be read'), this.error);
		return this.partial && html.notice('warn', _('There are too many routes to list'),
			h('p', _('Search for an address or a prefix to look through all of them.')));
	},

	whenEmpty() {
		if (!this.rows)
			return _('Reading the routes…');
		return this.rows.length || this.huge ? _('No route matches the search.') : _('No route is learnt or announced yet.');
	}
});
