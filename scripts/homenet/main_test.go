// Package homenet tests the real shinar binary as a Homenet router, with
// default timers, among hosts that configure themselves.
package homenet

import (
	"flag"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

func TestMain(m *testing.M) {
	// These tests mostly wait. The command line, parsed later, has the last word.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	testbed.Main(m.Run)
}

// allPrefixes are those that the usual house numbers its links from.
var allPrefixes = []string{house.PrefixA, house.PrefixB, house.ULA}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	testbed.Eventually(t, testbed.Patience, check)
}

// livedIn returns the usual house, once every host is online by both ISPs.
func livedIn(t *testing.T) *house.House {
	t.Helper()
	h := house.New(t, testbed.New(t))
	h.Start()
	waitOnline(t, h)
	return h
}

func waitOnline(t *testing.T, h *house.House) {
	t.Helper()
	h.WaitNumbered(allPrefixes...)
	for _, r := range h.Routers() {
		eventually(t, func() error { return r.Reaches(h.A, h.B) })
	}
}

// A numbering is the interface of each address.
type numbering map[netip.Prefix]string

// numberingOf returns the addresses of the routers and hosts on some links.
func numberingOf(t *testing.T, links ...*testbed.Link) numbering {
	t.Helper()
	all := make(numbering)
	for _, link := range links {
		for _, end := range link.Ends() {
			addresses, err := slaac.Addresses(end)
			if err != nil {
				t.Fatal(err)
			}
			for _, a := range addresses {
				all[a.Prefix] = end.Node.Name + ":" + end.Name
			}
		}
	}
	return all
}

func (want numbering) check(t *testing.T, links ...*testbed.Link) error {
	if got := numberingOf(t, links...); !maps.Equal(got, want) {
		return fmt.Errorf("renumbered: got\n%v\nwant\n%v", got, want)
	}
	return nil
}

func addressOf(t *testing.T, i *testbed.Iface, within string) string {
	t.Helper()
	address, err := slaac.Find(i, within)
	if err != nil {
		t.Fatal(err)
	}
	return address.Prefix.Addr().String()
}

// talk opens a connection between the hosts of two routers, within a prefix. It
// returns a check that the connection still works.
func talk(t *testing.T, from, to *house.Router, within string) (check func() error) {
	t.Helper()
	var conn net.Conn
	eventually(t, func() (err error) {
		conn, err = from.Host.Dial(addressOf(t, to.Host.Iface, within), time.Second)
		return err
	})
	t.Cleanup(func() { conn.Close() })
	return func() error {
		_ = conn.SetDeadline(time.Now().Add(10 * time.Second)) // fails only if the Write does
		if _, err := conn.Write([]byte{0}); err != nil {
			return err
		}
		_, err := io.ReadFull(conn, make([]byte, 1))
		return err
	}
}

// checkRouters returns an error unless a router knows of just these, in the order of their names.
func checkRouters(r *house.Router, want ...string) error {
	var got []string
	for _, known := range r.Plan().Routers {
		got = append(got, known.Name)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		return fmt.Errorf("%s knows the routers %q, want %q", r, got, want)
	}
	return nil
}

func checkState(r *house.Router, prefix, want string) error {
	if got := r.Plan().State(prefix); got != want {
		return fmt.Errorf("%s has %s as %q, want %q", r, prefix, got, want)
	}
	return nil
}

type attention struct{ Kind, Subject string }

func attentionOf(r *house.Router, kind string) []attention {
	var status struct{ Attention []attention }
	r.Daemon.JSON(&status, "status")
	return slices.DeleteFunc(status.Attention, func(a attention) bool { return a.Kind != kind })
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}
