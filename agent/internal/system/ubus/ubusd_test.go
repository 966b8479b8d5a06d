package ubus

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

// TestRealUbusd holds each kind of exchange with ubusd, netifd and the ubus
// command. The tests in scripts/openwrt run it live, and can renew the transcript.
func TestRealUbusd(t *testing.T) {
	conn, sh := dialTranscript(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	wantIn := func(got, want string) {
		t.Helper()
		if !strings.Contains(got, want) {
			t.Fatalf("got %q, want %q in it", got, want)
		}
	}
	heard := make(chan string, 8)
	hear := func(name string, data Fields) {
		var text json.RawMessage
		_ = data.Decode(&text)
		heard <- name + " " + string(text)
	}
	next := func() string {
		select {
		case text := <-heard:
			return text
		case <-time.After(time.Minute):
			return "nothing"
		}
	}

	// Calls.
	reply, err := conn.Call("network.interface", "status", map[string]string{"interface": "loopback"})
	must(err)
	var loopback struct {
		Up        bool
		Device    string `json:"l3_device"`
		Addresses []struct {
			Address string
			Mask    int
		} `json:"ipv4-address"`
	}
	must(reply.Decode(&loopback))
	wantIn(fmt.Sprint(loopback), "{true lo [{127.0.0.1 8}]}")
	if _, err := conn.Call("nothing", "status", nil); !errors.Is(err, ErrNotFound) {
		t.Fatalf("call to no object: %v", err)
	}
	if _, err := conn.Call("network", "nothing", nil); !errors.Is(err, ErrNoMethod) {
		t.Fatalf("call to no method: %v", err)
	}

	// An object.
	methods := map[string]Method{
		"echo": {Args: map[string]Type{"n": Int32, "s": String}, Serve: func(args Fields) (any, error) {
			var text json.RawMessage
			err := args.Decode(&text)
			return text, err
		}},
		"fail": {Serve: func(Fields) (any, error) { return nil, fmt.Errorf("%w: why", ErrInvalidArgument) }},
	}
	object, err := conn.Publish("test", methods)
	must(err)
	_, err = conn.Publish("test", methods)
	wantIn(fmt.Sprint(err), "another program has the ubus object test")
	wantIn(sh("ubus -v list test"), `"echo":{"n":"Integer","s":"String"} "fail":{}`)
	const everyType = `{"s":"é\"","n":-7,"big":4294967296,"f":0.015625,"t":true,"z":null,"a":[1,"x",[]],"o":{"k":{}}}`
	wantIn(sh("ubus -S call test echo '"+everyType+"'"), everyType)
	wantIn(sh("ubus -S call test fail; echo $?"), `{"error":"invalid argument: why"}`)
	wantIn(sh("ubus call test nothing"), "Method not found")
	must(object.Remove())
	wantIn(sh("ubus list test"), "Not found")

	// Events.
	must(conn.Listen("test.*", hear))
	sh(`ubus send test.in '{"a":1}'`)
	wantIn(next(), `test.in {"a":1}`)
	sh("ubus -t 30 listen test.out >/tmp/heard 2>&1 & sleep 3")
	must(conn.Send("test.out", map[string]int{"b": 2}))
	wantIn(sh("sleep 1; cat /tmp/heard"), `{ "test.out": {"b":2} }`)

	// A subscription.
	subscriber, err := conn.NewSubscriber(hear)
	must(err)
	must(subscriber.Subscribe("network.interface"))
	must(subscriber.Subscribe("network.interface"))
	sh("ubus call network.interface.loopback down")
	wantIn(next(), `interface.down {"interface":"loopback","up":false,`)
}
