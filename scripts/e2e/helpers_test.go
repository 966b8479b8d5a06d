package e2e

import (
	"fmt"

	"shinar/internal/testbed"
)

// numberLink gives a link an IPv4 subnet, for peers that lack RFC 9229.
func numberLink(link *testbed.Link, subnet int) {
	for i, end := range link.Ends() {
		end.AddAddr(fmt.Sprintf("100.80.%d.%d/24", subnet, i+1))
	}
}

// sourceFilter is a filter that announces the static route to dst for one source
// prefix alone.
func sourceFilter(dst, source string) string {
	key := testbed.Key(dst, source)
	return fmt.Sprintf(`
config filter
	option type 'redistribute'
	option ip '%v'
	option eq '%d'
	option proto 'static'
	option action 'src-prefix %v'
`, key.Dst, key.Dst.Bits(), key.Src)
}
