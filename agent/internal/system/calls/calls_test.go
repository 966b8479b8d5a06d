package calls

import (
	"sync"
	"testing"
)

func TestEachCallRunsOnceInTheLoop(t *testing.T) {
	const callers = 50
	woken := make(chan struct{}, callers)
	q := New(func() { woken <- struct{}{} })
	count := 0 // the loop's, with no lock
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			ran := false
			if ok := q.Call(func() { count, ran = count+1, true }); !ok || !ran {
				t.Errorf("Call returns %v, and its function has run: %v", ok, ran)
			}
		})
	}
	for range callers {
		<-woken
		q.Serve()
	}
	running.Wait()
	if count != callers || q.Waiting() {
		t.Errorf("%d calls ran, and one waits: %v", count, q.Waiting())
	}
}

func TestNoCallerHangsOnALoopThatHasEnded(t *testing.T) {
	var q *Queue
	q = New(func() { q.Close() })
	for _, when := range []string{"while it waits", "before it"} {
		if q.Call(func() { t.Error("it ran") }) {
			t.Errorf("a call succeeds, though the loop ended %s", when)
		}
	}
}
