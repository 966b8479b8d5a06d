// Package report is what the daemon tells people and programs about itself:
// the documents behind the command line, ubus and babeld's monitoring socket,
// and the Daemon interface that produces them.
//
// The JSON form of a document is a promise. Every document is an object, so
// that ubus can carry it. Arrays are never null, a field without a value is
// left out, and times are in seconds. A plain route has the source ::/0 or
// 0.0.0.0/0.
package report

import "errors"

// Daemon is a running router. Its methods may be called from any goroutine
// other than the event loop's. What they return belongs to the caller.
type Daemon interface {
	Status() (Status, error)
	Interfaces() (Interfaces, error)
	Neighbours() (Neighbours, error)
	Homenet() (Homenet, error)

	// Routes returns one page, after a bounded amount of work: about PageSize
	// routes at most, and possibly none even though more pages follow. A route
	// that exists throughout a walk is on exactly one page. The order is
	// arbitrary.
	Routes(filter RouteFilter, cursor Cursor) (Routes, error)

	// Explain gathers the Evidence about a packet and passes it to Explain.
	Explain(Packet) (Explanation, error)

	// Reload reads the configuration again. On error nothing has changed.
	Reload() (Reloaded, error)

	// AddInterface starts Babel on an interface, or changes its options. These
	// are the words that follow the name in babeld's syntax, such as
	// "type", "wired", "hello-interval", "2". If they are at fault, the error
	// wraps ErrBadOption.
	AddInterface(name string, options []string) error

	// FlushInterface stops Babel on an interface, or returns ErrNoInterface.
	FlushInterface(name string) error

	// Subscribe follows changes; see Feed.
	Subscribe(Topics) *Subscription
}

// Errors that callers of a Daemon tell apart.
var (
	ErrStopped     = errors.New("the daemon is stopping")
	ErrBadOption   = errors.New("bad interface option")
	ErrNoInterface = errors.New("no such interface")
)

// Reloaded is the outcome of a successful reload.
type Reloaded struct {
	Warnings List[string] `json:"warnings"`
}
