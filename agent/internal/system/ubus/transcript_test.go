package ubus

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
)

// A transcript is a conversation with the real ubusd, one step to a line:
//
//	> octets that we sent        $ a command that another client ran
//	< octets that ubusd sent     = what it printed
const transcriptFile = "testdata/ubusd.txt"

var record = flag.String("record", "", "on OpenWrt, talk to the real ubusd and write the transcript to this `file`")

// A shell runs a command beside the connection, and returns its output on one line.
type shell func(command string) string

// dialTranscript connects to the real ubusd, or to its transcript.
func dialTranscript(t *testing.T) (*Conn, shell) {
	connect := replay
	if *record != "" {
		connect = recordReal
	}
	socket, sh := connect(t)
	conn, err := open(socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn, sh
}

// replay plays ubusd's part, and demands the very octets that it accepted.
func replay(t *testing.T) (net.Conn, shell) {
	transcript, err := os.ReadFile(transcriptFile)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := net.Pipe()
	commands, outputs := make(chan string, 1), make(chan string, 1)
	go func() {
		defer close(outputs)
		for i, line := range strings.Split(string(transcript), "\n") {
			step, text, _ := strings.Cut(line, " ")
			octets, _ := hex.DecodeString(text)
			got := text
			switch step {
			case "<":
				_, _ = theirs.Write(octets)
			case ">":
				n, _ := io.ReadFull(theirs, octets)
				got = hex.EncodeToString(octets[:n])
			case "$":
				got = <-commands
			case "=":
				outputs <- text
			}
			if got != text {
				t.Errorf("%s:%d:\n got %s\nwant %s", transcriptFile, i+1, got, text)
				theirs.Close()
				return
			}
		}
	}()
	t.Cleanup(func() {
		close(commands)
		for range outputs { // until the player has finished
		}
	})
	return ours, func(command string) string {
		if t.Failed() {
			t.FailNow()
		}
		commands <- command
		return <-outputs
	}
}

type recorder struct {
	net.Conn
	mu         sync.Mutex
	transcript bytes.Buffer
}

func (r *recorder) note(step, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintln(&r.transcript, strings.TrimSpace(step+" "+text))
}

func (r *recorder) Read(b []byte) (int, error) {
	n, err := r.Conn.Read(b)
	if n > 0 {
		r.note("<", hex.EncodeToString(b[:n]))
	}
	return n, err
}

func (r *recorder) Write(b []byte) (int, error) {
	r.note(">", hex.EncodeToString(b))
	return r.Conn.Write(b)
}

func recordReal(t *testing.T) (net.Conn, shell) {
	socket, err := net.Dial("unix", DefaultSocket)
	if err != nil {
		t.Fatal(err)
	}
	r := &recorder{Conn: socket}
	t.Cleanup(func() {
		if err := os.WriteFile(*record, r.transcript.Bytes(), 0o644); err != nil {
			t.Error(err)
		}
	})
	return r, func(command string) string {
		r.note("$", command)
		out, _ := exec.Command("sh", "-c", command).CombinedOutput()
		line := strings.Join(strings.Fields(string(out)), " ")
		r.note("=", line)
		return line
	}
}
