// Usage: node browser.js CHROMIUM
//
// Lends the Go tests one page of a headless browser. Each line of input calls a
// Playwright method, of the page or of what a selector finds in it, and is
// answered by a line with the result and any error that the page has thrown.

import { createInterface } from 'node:readline';
import { chromium } from 'playwright-core';

const browser = await chromium.launch({ executablePath: process.argv[2], args: [ '--disable-gpu', '--disable-quic', '--no-proxy-server' ] });
const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });

// LuCI's login page, which comes with status 403, throws an error of its own.
const thrown = [];
let loggedIn = false;
page.on('response', response => {
	if (response.request().isNavigationRequest())
		loggedIn = response.status() !== 403;
});
page.on('pageerror', error => loggedIn && thrown.push(error.stack));

for await (const line of createInterface({ input: process.stdin })) {
	const { selector, method, args } = JSON.parse(line);
	const reply = {};
	try {
		const result = await (selector ? page.locator(selector) : page)[method](...args ?? []);
		if (![ 'goto', 'screenshot' ].includes(method))
			reply.result = result;
	}
	catch (error) {
		reply.error = error.message;
	}
	console.log(JSON.stringify({ ...reply, thrown: thrown.splice(0) }));
}
await browser.close();
