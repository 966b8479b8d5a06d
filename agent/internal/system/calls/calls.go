// Package calls lets other goroutines have the loop run a function, so that the
// loop's state needs no lock.
package calls

// A Queue carries functions to the loop, one at a time.
type Queue struct {
	waiting chan func()
	closed  chan struct{}
	wake    func()
}

// New returns a Queue that calls wake to rouse the loop.
func New(wake func()) *Queue {
	return &Queue{waiting: make(chan func(), 1), closed: make(chan struct{}), wake: wake}
}

// Call has the loop run f, and waits for it. It reports false if the loop has ended.
func (q *Queue) Call(f func()) bool {
	done := make(chan struct{})
	select {
	case q.waiting <- func() { f(); close(done) }:
		q.wake()
	case <-q.closed:
		return false
	}
	select {
	case <-done:
		return true
	case <-q.closed:
		return false
	}
}

// Waiting reports whether a function waits for Serve.
func (q *Queue) Waiting() bool { return len(q.waiting) > 0 }

// Serve runs the next function. Only the loop calls it, and only after Waiting.
func (q *Queue) Serve() { (<-q.waiting)() }

// Close fails all calls from now on.
func (q *Queue) Close() { close(q.closed) }

// Closed is closed by Close.
func (q *Queue) Closed() <-chan struct{} { return q.closed }
