package openwrt

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/clients/report/reporttest"
	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
	"shinar/agent/internal/system/ubus/ubustest"
	"shinar/internal/testbed"
)

// router is a daemon, a netifd and a procd, on a bus with a Service.
type router struct {
	reporttest.Daemon

	t       *testing.T
	bus     *ubustest.Bus
	client  *ubus.Conn
	service *Service
	etc     string // its /etc/config

	mu         sync.Mutex
	status     report.Status
	interfaces []report.Interface
	dump       string   // netifd's interfaces
	netifd     Netifd   // as last told
	rules      []rule   // that procd holds
	trail      []string // what the Service has told others
}

func newRouter(t *testing.T) *router {
	t.Parallel()
	r := &router{t: t, bus: ubustest.New(t), etc: t.TempDir()}
	r.connect()
	return r
}

// connect puts procd, and a listener to our events, on the bus.
func (r *router) connect() {
	r.client = r.bus.Dial()
	r.must(r.client.Listen("shinar.*", func(name string, data ubus.Fields) { r.note("%s %s", name, text(data)) }))
	setRules := ubus.Method{Serve: func(args ubus.Fields) (any, error) {
		var service struct{ Data struct{ Firewall []rule } }
		err := args.Decode(&service)
		r.change(func() { r.rules = service.Data.Firewall })
		return nil, err
	}}
	r.publish("service", map[string]ubus.Method{
		"set":      setRules,
		"delete":   setRules,
		"get_data": {Serve: func(ubus.Fields) (any, error) { return map[string]any{"firewall": get(r, &r.rules)}, nil }},
		"event": {Serve: func(args ubus.Fields) (any, error) {
			var admitted []string
			for _, rule := range get(r, &r.rules) {
				if rule.Proto == "udp" {
					admitted = append(admitted, rule.Device+":"+rule.DestPort)
				}
			}
			r.note("firewall %v", admitted)
			return nil, nil
		}},
	})
}

func (r *router) publish(name string, methods map[string]ubus.Method) *ubus.Conn {
	conn := r.bus.Dial()
	_, err := conn.Publish(name, methods)
	r.must(err)
	return conn
}

func (r *router) startNetifd(dump string) *ubus.Conn {
	r.change(func() { r.dump = dump })
	return r.publish(netifdObject, map[string]ubus.Method{"dump": {Serve: func(ubus.Fields) (any, error) {
		return json.RawMessage(`{"interface":[` + get(r, &r.dump) + `]}`), nil
	}}})
}

func (r *router) start(options Options) {
	r.service = newService(r, options, logs.New(logs.Stream(r)), r.tell, files{r.etc})
	r.service.start(r.bus.Socket)
	r.t.Cleanup(func() { r.service.Close(true) })
}

// tell takes what netifd knows, and notes a change of names.
func (r *router) tell(netifd Netifd) {
	before := get(r, &r.netifd)
	r.change(func() { r.netifd = netifd })
	if !before.Present || !maps.Equal(before.Names, netifd.Names) {
		r.note("%v", netifd.Names)
	}
}

func (r *router) configure(name, text string) {
	r.must(os.WriteFile(filepath.Join(r.etc, name), []byte(text), 0o600))
}

// Write takes the log.
func (r *router) Write(line []byte) (int, error) {
	_, message, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	message, _, _ = strings.Cut(message, " cause=\""+ubus.ErrClosed.Error()) // by EOF or by a reset
	r.note("log %s", message)
	return len(line), nil
}

func (r *router) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func get[T any](r *router, field *T) T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return *field
}

func (r *router) change(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *router) note(format string, args ...any) {
	r.change(func() { r.trail = append(r.trail, fmt.Sprintf(format, args...)) })
}

// expect waits until the Service has told others just these things, in any order,
// since the last call.
func (r *router) expect(want ...string) {
	r.t.Helper()
	slices.Sort(want)
	testbed.Eventually(r.t, testbed.Patience, func() (err error) {
		r.change(func() {
			slices.Sort(r.trail)
			if !slices.Equal(r.trail, want) {
				err = fmt.Errorf("got %q, want %q", r.trail, want)
			} else {
				r.trail = nil
			}
		})
		return err
	})
}

// answers waits until a call's reply, as JSON, or its error contains want.
func (r *router) answers(object, method, args, want string) {
	r.t.Helper()
	testbed.Eventually(r.t, testbed.Patience, func() error {
		reply, err := r.client.Call(object, method, json.RawMessage(args))
		if got := fmt.Sprint(text(reply), err); !strings.Contains(got, want) {
			return fmt.Errorf("%s %s %s: got %s, want %s", object, method, args, got, want)
		}
		return nil
	})
}

func text(fields ubus.Fields) string {
	var raw json.RawMessage
	_ = fields.Decode(&raw)
	return string(raw)
}

// Status and Interfaces change while the Service runs.
func (r *router) Status() (report.Status, error) { return get(r, &r.status), nil }

func (r *router) Interfaces() (report.Interfaces, error) {
	return report.Interfaces{Interfaces: get(r, &r.interfaces)}, nil
}
