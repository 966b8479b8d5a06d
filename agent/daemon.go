package agent

import (
	"os"

	"shinar/agent/internal/clients/report"
)

// daemon is the agent as other goroutines see it.
type daemon struct{ a *agent }

var _ report.Daemon = daemon{}

// call has the loop run f.
func (d daemon) call(f func() error) error {
	var err error
	if !d.a.calls.Call(func() { err = f() }) {
		return report.ErrStopped
	}
	return err
}

// look is call for a function that cannot fail.
func (d daemon) look(f func()) error {
	return d.call(func() error { f(); return nil })
}

func (d daemon) Status() (doc report.Status, err error) {
	err = d.look(func() {
		process := d.a.process
		process.Host, _ = os.Hostname() // may stay empty
		process.Clients, process.Monitors = d.a.control.Limit(), d.a.monitors.Limit()
		doc = d.a.view.Status(process)
	})
	return doc, err
}

func (d daemon) Interfaces() (doc report.Interfaces, err error) {
	err = d.look(func() { doc.Interfaces = d.a.view.Interfaces() })
	return doc, err
}

func (d daemon) Neighbours() (doc report.Neighbours, err error) {
	err = d.look(func() { doc.Neighbours = d.a.view.Neighbours() })
	return doc, err
}

func (d daemon) Routes(filter report.RouteFilter, cursor report.Cursor) (doc report.Routes, err error) {
	err = d.look(func() { doc = d.a.view.Routes(filter, cursor) })
	return doc, err
}

func (d daemon) Explain(p report.Packet) (report.Explanation, error) {
	var evidence report.Evidence
	if err := d.look(func() { evidence = d.a.view.Evidence(p) }); err != nil {
		return report.Explanation{}, err
	}
	return report.Explain(evidence), nil
}

func (d daemon) Reload() (doc report.Reloaded, err error) {
	err = d.call(func() (err error) {
		doc, err = d.a.reload()
		return err
	})
	return doc, err
}

func (d daemon) AddInterface(name string, options []string) error {
	return d.call(func() error { return d.a.addInterface(name, options) })
}

func (d daemon) FlushInterface(name string) error {
	return d.call(func() error { return d.a.flushInterface(name) })
}

func (d daemon) Subscribe(topics report.Topics) *report.Subscription {
	return d.a.feed.Subscribe(topics)
}
