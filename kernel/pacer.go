package kernel

import "time"

const (
	firstPause = 10 * time.Millisecond
	// maxPause keeps a repair within a second, however long a fight has lasted.
	maxPause = 400 * time.Millisecond
	// calmAfter is how long a job must go unrequested for the pauses to start over.
	calmAfter = 2 * time.Second

	scanDelayPerRoute = 2 * time.Microsecond
)

// A pacer times a job that others can cause at will. It runs at once the first time,
// and then after ever longer pauses.
type pacer struct {
	pending bool
	due     time.Duration
	last    time.Duration // when it last ran
	pause   time.Duration
}

// request asks for the job to run, after at least a delay.
func (p *pacer) request(now, delay time.Duration) {
	if p.pending {
		return
	}
	if now-p.last >= calmAfter {
		p.pause = 0
	}
	p.pending, p.due = true, max(now+delay, p.last+p.pause)
}

// fire reports whether the job is to run now.
func (p *pacer) fire(now time.Duration) bool {
	if !p.pending || now < p.due {
		return false
	}
	p.pending, p.last, p.pause = false, now, min(max(2*p.pause, firstPause), maxPause)
	return true
}
