'use strict';
'require baseclass';

/* LuCI's E() and its tables read a lone string as HTML. The pages build every
 * element here instead, where a string is always text. */

/* h makes an element from a tag with its classes, such as 'td.td.right', then
 * optional attributes, then children. Arrays are flattened, and null, undefined
 * and false are left out. */
function h(selector, ...children) {
	const [ tag, ...classes ] = selector.split('.');
	const attributes = children[0]?.constructor === Object ? children.shift() : {};
	// eslint-disable-next-line no-restricted-syntax -- the one safe use: children come in an array
	const element = E(tag, attributes, children.flat(Infinity).filter(child => child != null && child !== false));
	element.classList.add(...classes);
	return element;
}

return baseclass.extend({
	h,

	stylesheet() {
		return h('link', { rel: 'stylesheet', href: L.resource('shinar/style.css') });
	},

	/* show replaces an element's children. It leaves equal ones alone, so that a
	 * refresh does not undo a selection. */
	show(element, ...children) {
		const next = element.cloneNode();
		next.append(...h('div', children).childNodes);
		if (!next.isEqualNode(element))
			element.replaceChildren(...next.childNodes);
	},

	section(name, title, ...children) {
		return h('section.cbi-section', { id: `shinar-${name}` }, h('h3', title), children);
	},

	/* notice is a box in the tone 'good', 'warn' or 'bad'. */
	notice(tone, title, ...children) {
		return h(`div.shinar-notice.shinar-${tone}`, h('strong', title), children);
	},

	/* failure is a notice of an error, without the stack that LuCI appends to it. */
	failure(title, error) {
		return this.notice('bad', title, h('p', error.message.split('\n')[0]));
	},

	/* state is a word behind a dot in the tone 'good', 'warn', 'bad', 'own' or 'idle'. */
	state(tone, text) {
		return h(`span.shinar-state.shinar-${tone}`, text);
	},

	address(text) {
		return h('span.shinar-address', text);
	},

	aside(...children) {
		return h('span.shinar-aside', children);
	},

	/* table has a row for each item. A column is a title, and a function from an
	 * item to the children of its cell. */
	table(columns, items, whenEmpty) {
		if (items.length === 0)
			return h('p.shinar-empty', whenEmpty);
		return h('table.table.shinar-table',
			h('tr.tr.table-titles', columns.map(([ title ]) => h('th.th', title))),
			items.map(item => h('tr.tr', columns.map(([ title, cell ]) => h('td.td', { 'data-title': title }, cell(item))))));
	}
});
