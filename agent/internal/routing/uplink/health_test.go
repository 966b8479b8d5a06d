package uplink

import (
	"math/rand/v2"
	"testing"
	"time"
)

// simulate probes a link for a span of virtual time, and returns the times at
// which its health changed: to dark, back, to dark, and so on.
func simulate(span time.Duration, works func(time.Duration) bool) (changes []time.Duration) {
	h := health{interval: defaultInterval}
	for now := time.Duration(0); now < span; {
		answered, was := works(now), h.dark
		now += h.round()
		if h.observe(answered); h.dark != was {
			changes = append(changes, now)
		}
	}
	return changes
}

func TestDarkWithin5sAndBackWithin15s(t *testing.T) {
	// Two outages a minute apart, which begin and end at every phase of a round.
	const period = time.Minute
	for fails := 10 * time.Second; fails < 11*time.Second; fails += 70 * time.Millisecond {
		for heals := 20 * time.Second; heals < 21*time.Second; heals += 70 * time.Millisecond {
			changes := simulate(2*period, func(now time.Duration) bool { return now%period < fails || now%period >= heals })
			if len(changes) != 4 {
				t.Fatalf("out from %v to %v: changes at %v, want four", fails, heals, changes)
			}
			for i := 0; i < 4; i += 2 {
				dark, back := changes[i]%period-fails, changes[i+1]%period-heals
				if dark < 3*time.Second || dark > 4*time.Second || back < 7*time.Second || back > 13*time.Second {
					t.Errorf("out from %v to %v: dark after %v, back after %v", fails, heals, dark, back)
				}
			}
		}
	}
}

func TestFlappingIsDamped(t *testing.T) {
	for _, tc := range []struct {
		half    time.Duration
		changes int
	}{{5 * time.Second, 1}, {10 * time.Second, 3}, {20 * time.Second, 5}, {45 * time.Second, 7}, {90 * time.Second, 9}} {
		changes := simulate(time.Hour, func(now time.Duration) bool { return now/tc.half%2 == 0 })
		if len(changes) != tc.changes {
			t.Errorf("up and down every %v for an hour: changes at %v, want %d", tc.half, changes, tc.changes)
		}
	}
}

func TestOutagesAreForgiven(t *testing.T) {
	const flapping, again, heals = 20 * time.Minute, 31 * time.Minute, 32 * time.Minute
	changes := simulate(time.Hour, func(now time.Duration) bool {
		if now < flapping {
			return now/(90*time.Second)%2 == 0
		}
		return now < again || now >= heals
	})
	if back := changes[len(changes)-1] - heals; back < 0 || back > 9*time.Second {
		t.Errorf("back %v after the last outage, want a first outage's hold; changes at %v", back, changes)
	}
}

func TestLossIsNotDarkness(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	if changes := simulate(24*time.Hour, func(time.Duration) bool { return random.Float64() > 0.2 }); changes != nil {
		t.Errorf("a day of 20%% loss: changes at %v", changes)
	}
}

func TestOneAnswerIsNotRecovery(t *testing.T) {
	if changes := simulate(time.Hour, func(now time.Duration) bool { return now%(6*time.Second) < time.Second }); len(changes) != 1 {
		t.Errorf("one answer in 6 s: changes at %v, want dark for good", changes)
	}
}
