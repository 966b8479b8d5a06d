package ubus

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

type unwritable struct{ net.Conn }

func (unwritable) Write([]byte) (int, error) { return 0, syscall.ENOBUFS }

func TestUnsentAnswerIsTheCauseOfTheEnd(t *testing.T) {
	ours, ubusd := net.Pipe()
	defer ubusd.Close()
	go func() {
		for _, m := range []message{{kind: msgHello}, {kind: msgInvoke, peer: 1, object: 2}} {
			b, _ := m.encode()
			_, _ = ubusd.Write(b)
		}
	}()
	conn, err := open(unwritable{ours})
	if err != nil {
		t.Fatal(err)
	}
	if err := conn.Err(); !errors.Is(err, syscall.ENOBUFS) || !errors.Is(err, ErrClosed) {
		t.Errorf("the cause is %v", err)
	}
}
