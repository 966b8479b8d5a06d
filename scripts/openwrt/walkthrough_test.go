package openwrt

import (
	"os"
	"regexp"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
	"shinar/scripts/internal/wrt"
)

// blocksOf returns the code blocks of one language on a page of the docs.
func blocksOf(t *testing.T, page, language string) (blocks []string) {
	text, err := os.ReadFile("../../" + page)
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// This types what docs/homenet.md says, and nothing else, into three stock routers.
func TestHomenetWalkThrough(t *testing.T) {
	needStockRoot(t)
	t.Parallel()
	commands, files := blocksOf(t, "docs/homenet.md", "sh"), blocksOf(t, "docs/homenet.md", "uci")
	nw := testbed.New(t)
	internet, nodes := nw.Internet(), nw.Routers("hall", "cellar", "attic")
	slaac.Serve(t, internet.Node)
	nw.Switch("lan", nodes[0], nodes[1]).Join(nodes[2], "wan")
	pc := slaac.NewHost(t, nw.LinkAs(nodes[2], "lan", nw.Host("pc"), "eth0").Ends()[1])
	ispA := newISP(t, internet, nodes[0], wanA, prefixA)
	newISP(t, internet, nodes[1], wanB, prefixB)

	var routers []*wrt.Router
	for i, ula := range []string{"fd00:a::/48", "fd00:b::/48", "fd00:c::/48"} {
		routers = append(routers, bootStock(t, nodes[i], ula))
		routers[i].Sh(commands[i])
	}
	for i, file := range []string{files[0], files[0], files[1]} {
		routers[i].Put("/etc/config/shinar", file)
		routers[i].Sh(commands[3])
	}
	attic := routers[2]
	t.Logf("online after %v", pc.Await(testbed.Server6, prefixA))
	testbed.Eventually(t, testbed.Patience, func() error { return slaac.CheckPreferred(pc.Iface, prefixB, true) })
	wantContent(routers...)
	t.Log("\n" + attic.Sh(commands[4]))
	attic.Sh(`[ "$(shinar homenet | grep -cE '^(hall|cellar|attic) ')" = 3 ]`)

	// As a DHCP client would.
	pc.Iface.AddAddr("192.168.2.100/24")
	pc.AddRoute("0.0.0.0/0 via 192.168.2.1 dev eth0")
	ipv4 := pc.ProbeEvery(100*time.Millisecond, "192.168.2.100", testbed.Server4)
	ipv4.WaitFlowing(testbed.Patience)

	ispA.Line.Cut()
	t.Logf("online again after %v", pc.Await(testbed.Server6, prefixB))
	attic.WaitSh(`shinar homenet | grep "^$1 *deprecated"`, prefixA)
	ipv4.WaitFlowing(testbed.Patience)
	t.Log("\n" + attic.Sh(commands[4]))
}
