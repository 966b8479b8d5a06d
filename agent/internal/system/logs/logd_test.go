package logs

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/system/ubus"
	"shinar/agent/internal/system/ubus/ubustest"
)

func TestLogd(t *testing.T) {
	bus := ubustest.New(t)
	fallen := make(chan string, 1)
	sink := Logd(bus.Socket, func(_ time.Time, _ Level, line string) { fallen <- line })
	log := New(sink)
	log.Info("early")
	if line := <-fallen; line != "early" {
		t.Errorf("with no logd, the fallback got %q", line)
	}

	events := make(chan string)
	_, err := bus.Dial().Publish("log", map[string]ubus.Method{"write": {Serve: func(args ubus.Fields) (any, error) {
		var message struct{ Event string }
		err := args.Decode(&message)
		events <- message.Event
		return nil, err
	}}})
	if err != nil {
		t.Fatal(err)
	}
	log.Warn("started", "version", 1)
	if event := <-events; !regexp.MustCompile(`^<28>\w{3} [ \d]\d \d\d:\d\d:\d\d shinar: started version=1$`).MatchString(event) {
		t.Errorf("logd got %q", event)
	}

	// logd is stuck until the test reads. To wait for each line would take longer than
	// a ubus call may, and the first would then be lost.
	const count = 200
	for i := range count {
		sink(time.Now(), Level{}, strconv.Itoa(i))
	}
	for i := range count {
		select {
		case event := <-events:
			if !strings.HasSuffix(event, ": "+strconv.Itoa(i)) {
				t.Fatalf("line %d is %q", i, event)
			}
		case line := <-fallen:
			t.Fatalf("the fallback got %q", line)
		}
	}
}
