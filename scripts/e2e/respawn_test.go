package e2e

import (
	"fmt"
	"slices"
	"testing"

	"shinar/internal/testbed"
)

// babeld ignores a request for a seqno far above its own, so asking does not help.
func TestBabeldRespawnedWithALowerSeqnoIsReachable(t *testing.T) {
	t.Parallel()
	const origin, near, far = "2001:db8:1::1", "2001:db8:2::1", "2001:db8:3::1"
	nw := testbed.New(t)
	r := nw.Routers("babeld", "a", "b", "c")
	nw.Chain(r...)
	nw.Link(r[3], r[1])
	r[0].Own(origin + "/64")
	r[1].Own(near + "/64")
	r[2].Own(far + "/64")
	for _, router := range r[1:] {
		router.Speak(testbed.Shinar, testbed.Settings{})
	}
	fixedID := testbed.Settings{General: "router-id 02:00:00:00:00:00:00:01"}
	babeld := r[0].Prepare(testbed.Babeld, r[0].Config(testbed.Babeld, fixedID))
	spawn := func(seqno int) {
		r[0].WriteFile("babeld.state", fmt.Sprintln(seqno))
		babeld.Start()
	}
	spawn(20_000)
	r[2].WaitPath(far, origin, "b a babeld")

	babeld.Stop()
	r[2].WaitRoute(origin, "", "")
	spawn(10_000)
	testbed.Eventually(t, testbed.Patience, func() error {
		path := r[2].Trace(far, origin)
		if visited := slices.Compact(slices.Sorted(slices.Values(path.Nodes))); len(visited) < len(path.Nodes) {
			t.Fatalf("a packet went round a loop: %v", path)
		}
		if !path.Delivered {
			return fmt.Errorf("a packet went %v", path)
		}
		return nil
	})
}
