'use strict';
'require baseclass';
'require shinar.html as html';
'require shinar.prefix as prefix';
'require shinar.status.api as api';
'require shinar.status.words as words';

/* The box that asks where a packet goes. */

const { h } = html;
const MAX_LOSERS = 20;

/* objection says what is wrong with a question. The daemon would too, but uhttpd
 * passes on only the number of its error. */
function objection(destination, source) {
	if (!destination)
		return _('Give a destination address.');
	for (const text of [ destination, source ].filter(Boolean))
		if (!prefix.parseAddress(text))
			return (prefix.parse(text) ? _('%s is a prefix. Give one address in it.') : _('%s is not an IP address.')).format(text);
	if (source && prefix.family(prefix.parse(source)) !== prefix.family(prefix.parse(destination)))
		return _('The two addresses must both be IPv6, or both IPv4.');
	return null;
}

function kernelAnswer(kernel) {
	if (kernel.error)
		return kernel.error;
	return [ words.way(kernel),
		kernel.table && html.aside(', ', _('table %d').format(kernel.table)),
		kernel.source && html.aside(', ', _('source %s').format(kernel.source)) ];
}

function answer({ summary, winner, losers, disambiguation, kernel, agrees }) {
	const verdicts = losers.slice(0, MAX_LOSERS).map(({ route, why }) => ({ route, verdict: html.state('idle', why) }));
	if (winner)
		verdicts.unshift({ route: winner, verdict: html.state('good', _('wins')) });
	const delivered = !kernel.type || kernel.type === 'local';

	return [
		html.notice(!agrees ? 'bad' : delivered ? 'good' : 'warn', summary,
			h('p', agrees ? _('The kernel agrees:') : _('The kernel says:'), ' ', kernelAnswer(kernel)),
			disambiguation && h('p', _('Disambiguation entry on the way:'), ' ', words.key(disambiguation))),
		html.table([
			[ _('Route'), ({ route }) => words.key(route) ],
			[ _('Next hop'), ({ route }) => words.way(route) ],
			[ _('Metric'), ({ route }) => route.origin === 'kernel' ? html.aside(_('kernel route')) : words.cost(route.metric) ],
			[ _('Outcome'), ({ verdict }) => verdict ]
		], verdicts, _('No route covers this destination.')),
		losers.length > MAX_LOSERS && h('p', html.aside(_('and %d more').format(losers.length - MAX_LOSERS)))
	];
}

function field(name, title, placeholder) {
	return h('label', title, h('input.cbi-input-text', { name, placeholder, type: 'text', spellcheck: 'false', autocapitalize: 'off' }));
}

return baseclass.extend({
	render() {
		this.result = h('div', { role: 'status' });
		const submit = event => {
			event.preventDefault();
			const { destination, source } = event.target.elements;
			this.question = [ destination.value.trim(), source.value.trim() ];
			this.refresh();
		};
		return [
			h('form.shinar-bar', { submit },
				field('destination', _('Destination'), _('IPv6 or IPv4 address')),
				field('source', _('Source'), _('blank for this router')),
				h('button.cbi-button.cbi-button-action', { type: 'submit' }, _('Explain'))),
			this.result
		];
	},

	/* refresh asks the latest question again, so that the answer follows the routes. */
	async refresh() {
		const question = this.question;
		if (!question)
			return;
		const wrong = objection(...question);
		const reply = wrong ? html.notice('warn', wrong) : await api.explain(...question)
			.then(answer, error => html.failure(_('shinar did not answer'), error));
		if (question === this.question)
			html.show(this.result, reply);
	}
});
