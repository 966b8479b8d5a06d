package kernel_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/kernel"
)

var lanAddress = netip.MustParsePrefix("2001:db8:1::1/64")

// listed returns lanAddress as Links has it now.
func (r *rig) listed() (found kernel.Address, ok bool) {
	for _, l := range r.k.Links() {
		for _, a := range l.Addresses {
			if a.Prefix == lanAddress {
				return a, true
			}
		}
	}
	return found, false
}

func (r *rig) wantLifetimes(want kernel.Lifetimes) kernel.Address {
	r.Helper()
	near := func(got, want time.Duration) bool {
		return got == want || want != kernel.Forever && got < want && got > want-time.Minute
	}
	a, ok := r.listed()
	if !ok || !near(a.Valid, want.Valid) || !near(a.Preferred, want.Preferred) {
		r.Fatalf("the address is %+v, want %+v", a, want)
	}
	if a.Deprecated != (want.Preferred == 0) || a.Permanent != (want.Valid == kernel.Forever) {
		r.Fatalf("the flags of %+v do not fit its lifetimes", a)
	}
	return a
}

func TestAnAddressIsAddedRenewedAndDeleted(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	request := kernel.AddressRequest{Ifindex: r.node.Iface("e1").Index, Prefix: lanAddress, NoDAD: true}
	hour := kernel.Lifetimes{Valid: time.Hour}
	if err := r.k.SetLifetimes(request.Ifindex, lanAddress, hour); !errors.Is(err, kernel.ErrNoAddress) {
		t.Fatalf("setting the lifetimes of no address: %v", err)
	}
	for _, request.Lifetimes = range []kernel.Lifetimes{
		{Valid: time.Hour, Preferred: time.Hour / 2},
		{Valid: 2 * time.Hour},
		{Valid: kernel.Forever},
		{Valid: kernel.Forever, Preferred: kernel.Forever},
		{Valid: time.Hour, Preferred: time.Hour},
	} {
		r.do(func() error { return r.k.SetAddress(request) })
		r.wantLifetimes(request.Lifetimes)
		if !r.settle().Links {
			t.Errorf("%+v is not reported", request.Lifetimes)
		}
		r.wantLifetimes(request.Lifetimes)
	}
	r.expect("2001:db8:1::2", lanAddress.Addr().String(), "e1")

	before, _ := r.listed()
	r.restart()
	after := r.wantLifetimes(request.Lifetimes)
	if after.Stamp != before.Stamp || after.Own == testbed.KernelBefore(5, 18) {
		t.Errorf("%+v is %+v after a restart", before, after)
	}
	time.Sleep(20 * time.Millisecond) // a clock may be as coarse as the kernel's tick
	if later, _ := r.listed(); later.Valid >= after.Valid {
		t.Errorf("the address does not age: %v, then %v", after.Valid, later.Valid)
	}

	for range 2 {
		r.do(func() error { return r.k.DeleteAddress(request.Ifindex, lanAddress) })
		if a, ok := r.listed(); ok {
			t.Fatalf("still there: %+v", a)
		}
	}
	r.expect("2001:db8:1::2", "2001:db8:2::1", "")
}

func TestDeprecatingKeepsAllElseOfAnAddress(t *testing.T) {
	t.Parallel()
	testbed.NeedKernel(t, 4, 18, "metrics of addresses")
	r := newRig(t, native).open(nil)
	r.ip("address add 2001:db8:1::1 peer 2001:db8:2::2/64 dev e1 metric 77 nodad noprefixroute")
	r.settle()
	r.do(func() error {
		return r.k.SetLifetimes(r.node.Iface("e1").Index, lanAddress, kernel.Lifetimes{Valid: kernel.Forever})
	})
	if a := r.wantLifetimes(kernel.Lifetimes{Valid: kernel.Forever}); a.Own || !a.NoPrefixRoute {
		t.Errorf("the address is %+v", a)
	}
	shown := r.ip("address show dev e1 scope global")
	for _, want := range []string{"peer 2001:db8:2::2/64", "metric 77", "nodad", "noprefixroute", "deprecated"} {
		if !strings.Contains(shown, want) {
			t.Errorf("no %q in %s", want, shown)
		}
	}
}

func TestAnotherProgramsRenewalIsAChange(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	var stamp uint32
	for range 2 { // the same lifetimes each time
		time.Sleep(30 * time.Millisecond)
		r.ip("address replace %v dev e1 nodad valid_lft 3600 preferred_lft 0", lanAddress)
		testbed.Eventually(t, testbed.Patience, func() error {
			if changed := r.settle().Links; !changed {
				return errors.New("no change is reported")
			}
			return nil
		})
		a := r.wantLifetimes(kernel.Lifetimes{Valid: time.Hour})
		if a.Stamp == stamp {
			t.Errorf("the stamp is still %d", stamp)
		}
		stamp = a.Stamp
	}
}

func TestBadAddressesAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, native).open(nil)
	e1 := r.node.Iface("e1").AddAddr(lanAddress.String()).Index
	for want, request := range map[string]kernel.AddressRequest{
		"not an IPv6 address":     {Ifindex: e1, Prefix: netip.MustParsePrefix("192.0.2.1/24")},
		"not the index of a link": {Prefix: lanAddress},
		"no such device":          {Ifindex: 9999, Prefix: lanAddress},
		"has it as 2001:db8:1::1": {Ifindex: e1, Prefix: netip.PrefixFrom(lanAddress.Addr(), 60)},
	} {
		if err := r.k.SetAddress(request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
