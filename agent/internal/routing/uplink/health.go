package uplink

import "time"

const (
	// defaultInterval lies between the probes of a path that answers.
	defaultInterval = time.Second
	// A silence of darkAfter beats makes a path dark. The failure may have begun up
	// to one interval before the silence did.
	darkAfter = 3
	// retriesPerBeat sets the pace after a probe that went unanswered, so that it
	// takes nine losses in a row, and not three, to make a path dark.
	retriesPerBeat = 4
	// forgiveAfter is how long a path must work for its outages to be forgotten.
	forgiveAfter = 10 * time.Minute
)

// holds says how long a dark path must answer before it is trusted again, by the
// number of its outages. One that has never worked has had none.
var holds = [...]time.Duration{0, 8 * time.Second, 12 * time.Second, 30 * time.Second, time.Minute, 2 * time.Minute}

// health judges one path by rounds of probes. It adds up the rounds' lengths and
// reads no clock, so a stall of the daemon is never taken for the ISP's silence.
// It starts by trusting the path, as a daemon that restarts must if it is to lose
// no packet.
type health struct {
	interval time.Duration

	dark    bool
	worked  bool          // some round has been answered
	misses  int           // rounds since the last that was answered, up to missesToDark
	streak  time.Duration // since the last silence that was long enough for darkness
	outages int           // not yet forgiven
}

// missesToDark is one whole beat, and then retries for the rest of the silence.
const missesToDark = 1 + (darkAfter-1)*retriesPerBeat

// round returns how long to wait for an answer to the next probe. A beat is the
// interval or a second, whichever is less: a long interval saves traffic while all
// is well, and need not slow the retries.
func (h *health) round() time.Duration {
	if h.misses > 0 && h.misses < missesToDark {
		return min(h.interval, time.Second) / retriesPerBeat
	}
	return h.interval
}

// observe ends a round.
func (h *health) observe(answered bool) {
	if answered || h.streak > 0 {
		h.streak = min(h.streak+h.round(), forgiveAfter)
	}
	if !answered {
		h.misses = min(h.misses+1, missesToDark)
		if h.misses == missesToDark {
			h.fail()
		}
		return
	}
	h.misses, h.worked = 0, true
	if h.streak >= holds[h.outages] {
		h.dark = false
	}
	if h.streak == forgiveAfter {
		h.outages = 0
	}
}

func (h *health) fail() {
	if h.worked && !h.dark {
		h.outages = min(h.outages+1, len(holds)-1)
	}
	h.dark, h.streak = true, 0
}

// reset forgets all that has been observed.
func (h *health) reset() { *h = health{interval: h.interval} }
