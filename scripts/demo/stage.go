package main

import (
	"fmt"
	"io"
	"strings"

	"shinar/internal/testbed"
)

// A stage is a network with an audience.
type stage struct {
	*testbed.Network
	t    testbed.T
	out  io.Writer
	isps []*testbed.ISP
}

func (sc scenario) perform(t testbed.T, out io.Writer) {
	s := &stage{Network: testbed.New(t), t: t, out: out}
	sc.play(s)
	for _, isp := range s.isps {
		if count := isp.Foreign(); count > 0 {
			t.Errorf("%d packets went to %s from a source that is not its own", count, isp)
		}
	}
	if !t.Failed() {
		s.say("Every packet went where it should.\n")
	}
}

// say starts a paragraph.
func (s *stage) say(format string, args ...any) {
	fmt.Fprintf(s.out, "\n"+strings.TrimPrefix(format, "\n")+"\n", args...)
}

// quote prints a program's output, or a file, indented.
func (s *stage) quote(text string) {
	for line := range strings.Lines(strings.Trim(text, "\n") + "\n") {
		fmt.Fprint(s.out, "  ", line)
	}
}

// provider adds an ISP that must never be sent a foreign source.
func (s *stage) provider(in *testbed.Internet, name string, customer *testbed.Node, prefixes ...string) *testbed.ISP {
	isp := in.ISP(name, customer, prefixes...)
	s.isps = append(s.isps, isp)
	return isp
}

// send sends packets until routing has settled and one goes the way wanted, and
// prints that way. A "..." in want stands for any routers.
func (s *stage) send(from *testbed.Node, src, dst, want string) {
	s.t.Helper()
	start, end, open := strings.Cut(want, " ... ")
	var path string
	testbed.Eventually(s.t, testbed.Patience, func() error {
		path = from.Trace(src, dst).String()
		if path == want || open && strings.HasPrefix(path, start+" ") && strings.HasSuffix(path, " "+end) {
			return nil
		}
		return fmt.Errorf("a packet from %s to %s went %q, want %q", src, dst, path, want)
	})
	path = strings.ReplaceAll(strings.ReplaceAll(path, " ", " > "), "> (", "(")
	fmt.Fprintf(s.out, "  %-16s to %-16s  %s\n", src, dst, path)
}

// The pieces that the routers' configuration files are made of.
const (
	meshLinks = `
config interface
	option ifname 'to-*'
`
	announceLAN = `
config interface
	option ifname 'lan'
	option passive '1'
	option announce '1'
`
	noLocalAddresses = `
config filter
	option type 'redistribute'
	option local '1'
	option action 'deny'
`
)

// uplink announces the default routes of "wan", for these sources alone.
func uplink(sources ...string) string {
	text := "\nconfig uplink\n\toption ifname 'wan'\n"
	for _, source := range sources {
		text += fmt.Sprintf("\tlist source '%s'\n", source)
	}
	return text
}

// announceFor announces the static route to dst, for one source prefix alone.
func announceFor(dst string, length int, source string) string {
	return fmt.Sprintf(`
config filter
	option type 'redistribute'
	option ip '%s/%d'
	option eq '%[2]d'
	option proto 'static'
	option action 'src-prefix %[3]s'
`, dst, length, source)
}
