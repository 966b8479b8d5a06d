package rtnl

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
	"shinar/kernel/internal/fib"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

func TestEachFailureOfABatchIsTold(t *testing.T) {
	if testing.Short() {
		t.Skip("needs netlink sockets, which emulators lack")
	}
	for _, name := range []string{"6.1", "4.9"} { // in chunks, and one at a time
		t.Run(name, func(t *testing.T) { testBatchFailures(t, parseRelease(name)) })
	}
}

func testBatchFailures(t *testing.T, r release) {
	var c *Conn
	var err error
	testbed.New(t).Host("h").Do(func() { c, err = Dial() })
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	c.release = r

	const size = 2*chunkSize + 10
	var b Batch
	// write adds every step-th route, and returns the indexes of those that fail.
	write := func(step int, wantCause error) (failed []int) {
		t.Helper()
		for i := 0; i < size; i += step {
			dst := netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 0, byte(i >> 8), byte(i)}), 32)
			b.Queue(fib.Add, &fib.Entry{Dst: dst, Table: fib.MainTable, Hop: fib.Hop{Type: fib.Blackhole}})
		}
		failures, lost := c.Write(&b)
		if lost != nil {
			t.Fatal(lost)
		}
		for _, f := range failures {
			if f.Err == nil || wantCause != nil && !errors.Is(f.Err, wantCause) {
				t.Errorf("change %d failed with %v, want %v", f.Index, f.Err, wantCause)
			}
			failed = append(failed, f.Index)
		}
		return failed
	}
	if failed := write(chunkSize+1, nil); failed != nil {
		t.Errorf("in an empty table, %v failed", failed)
	}
	if failed, want := write(1, unix.EEXIST), []int{0, chunkSize + 1, 2*chunkSize + 2}; !slices.Equal(failed, want) {
		t.Errorf("%v failed, want %v", failed, want)
	}
	c.Close()
	if failed := write(1, nil); len(failed) != size {
		t.Errorf("on a closed socket %d changes failed, want %d", len(failed), size)
	}
}
