package ubus_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"shinar/agent/internal/system/ubus"
	"shinar/agent/internal/system/ubus/ubustest"
)

func publish(t *testing.T, conn *ubus.Conn, serve func(ubus.Fields) (any, error)) {
	t.Helper()
	if _, err := conn.Publish("test", map[string]ubus.Method{"get": {Serve: serve}}); err != nil {
		t.Fatal(err)
	}
}

func TestOversizeReplyIsAnErrorAndKeepsTheConnection(t *testing.T) {
	bus := ubustest.New(t)
	publish(t, bus.Dial(), func(args ubus.Fields) (any, error) {
		var want struct{ Size int }
		err := args.Decode(&want)
		return map[string]string{"x": strings.Repeat("x", want.Size)}, err
	})
	client := bus.Dial()
	// The second fits as fields, but not with a header.
	for _, size := range []int{2 << 20, 1<<20 - 16} {
		if _, err := client.Call("test", "get", map[string]int{"size": size}); !errors.Is(err, ubus.ErrUnknown) {
			t.Errorf("%d octets: %v", size, err)
		}
	}
	if reply, err := client.Call("test", "get", map[string]int{"size": 1_000_000}); err != nil || len(reply) < 1_000_000 {
		t.Errorf("got %d octets, %v", len(reply), err)
	}
}

func TestSlowMethodHoldsUpOnlyOtherCallsToIt(t *testing.T) {
	bus := ubustest.New(t)
	server, client := bus.Dial(), bus.Dial()
	release := make(chan struct{})
	publish(t, server, func(ubus.Fields) (any, error) { <-release; return nil, nil })
	const calls = 100
	results := make(chan error, calls)
	for range calls {
		go func() {
			_, err := client.Call("test", "get", nil)
			results <- err
		}()
	}
	if err := <-results; !errors.Is(err, ubus.ErrNoMemory) {
		t.Errorf("a call past the queue's end: %v", err)
	}
	if err := server.Send("alive", struct{}{}); err != nil {
		t.Error(err)
	}
	close(release)
	served := 0
	for range calls - 1 {
		if <-results == nil {
			served++
		}
	}
	if served < 64 {
		t.Errorf("only %d calls waited their turn", served)
	}
}

func TestCloseAnswersTheCallInHand(t *testing.T) {
	bus := ubustest.New(t)
	server := bus.Dial()
	publish(t, server, func(ubus.Fields) (any, error) {
		go server.Close()
		<-server.Done()
		return nil, nil
	})
	if _, err := bus.Dial().Call("test", "get", nil); err != nil {
		t.Error(err)
	}
}

func TestCallFailsWhenUbusdGoes(t *testing.T) {
	bus := ubustest.New(t)
	publish(t, bus.Dial(), func(ubus.Fields) (any, error) { bus.Stop(); return nil, nil })
	if _, err := bus.Dial().Call("test", "get", nil); !errors.Is(err, ubus.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestMaintainReconnects(t *testing.T) {
	bus := ubustest.New(t)
	bus.Stop()
	ctx, cancel := context.WithCancel(t.Context())
	sessions := make(chan struct{})
	go func() {
		defer close(sessions)
		ubus.Maintain(ctx, bus.Socket, func(conn *ubus.Conn) {
			sessions <- struct{}{}
			<-conn.Done()
		})
	}()
	for range 3 {
		bus.Start()
		if _, running := <-sessions; !running {
			t.Fatal("Maintain gave up")
		}
		bus.Stop()
	}
	cancel()
	if _, running := <-sessions; running {
		t.Error("a session started without a bus")
	}
}

func TestMaintainReturnsOnAMachineWithoutUbus(t *testing.T) {
	ubus.Maintain(t.Context(), filepath.Join(t.TempDir(), "ubus", "ubus.sock"), func(*ubus.Conn) { t.Error("a session started") })
}
