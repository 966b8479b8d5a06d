package poll

import (
	"os"
	"testing"
	"time"
)

func TestWait(t *testing.T) {
	p, err := New()
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	served := 0
	if err := p.Add(int(r.Fd()), func() { served++ }); err != nil {
		t.Fatal(err)
	}
	wait := func(timeout time.Duration, want int) {
		t.Helper()
		if err := p.Wait(timeout); err != nil || served != want {
			t.Fatalf("Wait(%v) = %v, with %d calls; want %d", timeout, err, served, want)
		}
	}

	for range 2 { // the first expiry must not end the second wait
		start := time.Now()
		if wait(20*time.Millisecond, 0); time.Since(start) < 20*time.Millisecond {
			t.Error("woke early")
		}
	}
	go p.Wake()
	wait(time.Hour, 0)
	go w.WriteString("x") //nolint:errcheck // a failure hangs the wait
	wait(time.Hour, 1)
	wait(-time.Second, 2) // still readable
	p.Remove(int(r.Fd()))
	wait(0, 2)
}
