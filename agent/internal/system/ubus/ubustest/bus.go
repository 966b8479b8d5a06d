// Package ubustest stands in for ubusd, in tests on machines that lack it.
package ubustest

import (
	"encoding/binary"
	"encoding/json"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"shinar/agent/internal/system/ubus"
)

// The kinds of message, and the attributes, that the bus looks at.
const (
	hello, status, data, lookup, invoke, addObject, removeObject, subscribe = 0, 1, 2, 4, 5, 6, 7, 8

	attrStatus, attrPath, attrObject, attrMethod, attrData, attrTarget, attrNoReply = 1, 2, 3, 4, 7, 8, 10
)

const eventObject = 1

type attributes map[byte][]byte

type object struct {
	owner   uint32
	name    string
	pattern string // of the events that it hears
	target  uint32 // that it subscribes to
}

// Bus routes calls, events and notifications as ubusd does.
type Bus struct {
	Socket string

	t        testing.TB
	mu       sync.Mutex
	listener net.Listener
	lastID   uint32
	clients  map[uint32]net.Conn
	objects  map[uint32]*object
}

// New starts a bus, which lasts until the test ends.
func New(t testing.TB) *Bus {
	dir, err := os.MkdirTemp("", "ubus") //nolint:usetesting // The path of a socket must be short.
	if err != nil {
		t.Fatal(err)
	}
	b := &Bus{
		Socket:  filepath.Join(dir, "ubus.sock"),
		t:       t,
		lastID:  1 << 31, // ubusd's ids are random, so half of them are negative as int32s
		clients: map[uint32]net.Conn{},
		objects: map[uint32]*object{},
	}
	t.Cleanup(func() { b.Stop(); os.RemoveAll(dir) })
	b.Start()
	return b
}

// Start undoes Stop.
func (b *Bus) Start() {
	listener, err := net.Listen("unix", b.Socket)
	if err != nil {
		b.t.Fatal(err)
	}
	b.listener = listener
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go b.serve(client)
		}
	}()
}

// Stop hangs up on every client, and accepts no more.
func (b *Bus) Stop() {
	b.listener.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, client := range b.clients {
		client.Close()
	}
	clear(b.objects)
}

// Dial returns a connection that lasts until the test ends.
func (b *Bus) Dial() *ubus.Conn {
	conn, err := ubus.Dial(b.Socket)
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(conn.Close)
	return conn
}

// Notify sends the subscribers of an object a notification without data.
func (b *Bus) Notify(name, method string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	target := b.find(name)
	for id, o := range b.objects {
		if target != 0 && o.target == target {
			b.send(o.owner, invoke, 0, b.objects[target].owner,
				attributes{attrObject: number(id), attrMethod: []byte(method + "\x00"), attrNoReply: {1}})
		}
	}
}

func (b *Bus) serve(client net.Conn) {
	b.mu.Lock()
	b.lastID++
	id := b.lastID
	b.clients[id] = client
	b.send(id, hello, 0, id, nil)
	b.mu.Unlock()
	for {
		head := make([]byte, 12)
		if _, err := io.ReadFull(client, head); err != nil {
			break
		}
		body := make([]byte, binary.BigEndian.Uint32(head[8:])-4)
		if _, err := io.ReadFull(client, body); err != nil || len(body) > 1<<20 {
			break
		}
		attrs := attributes{}
		for len(body) > 0 {
			length := binary.BigEndian.Uint32(body) & 0xffffff
			attrs[body[0]], body = body[4:length], body[(length+3)&^3:]
		}
		b.handle(id, head[1], binary.BigEndian.Uint16(head[2:]), binary.BigEndian.Uint32(head[4:]), attrs)
	}
	client.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	for objectID, o := range b.objects {
		if o.owner == id {
			b.remove(objectID)
		}
	}
}

func (b *Bus) handle(client uint32, kind byte, seq uint16, peer uint32, attrs attributes) {
	b.mu.Lock()
	defer b.mu.Unlock()
	id, name := attrs.number(attrObject), strings.TrimSuffix(string(attrs[attrPath]), "\x00")
	var outcome ubus.Status
	switch {
	case kind == status || kind == data:
		b.send(peer, kind, seq, id, attrs)
		return
	case kind == lookup && b.find(name) != 0:
		b.send(client, data, seq, peer, attributes{attrObject: number(b.find(name))})
	case kind == addObject && b.find(name) != 0:
		outcome = ubus.ErrInvalidArgument
	case kind == addObject:
		b.lastID++
		b.objects[b.lastID] = &object{owner: client, name: name}
		b.send(client, data, seq, peer, attributes{attrObject: number(b.lastID)})
		b.announce("ubus.object.add", name)
	case kind == invoke && id == eventObject:
		b.event(attrs[attrData])
	case b.objects[id] == nil:
		outcome = ubus.ErrNotFound
	case kind == invoke:
		b.send(b.objects[id].owner, invoke, seq, client, attrs)
		return
	case kind == removeObject:
		b.remove(id)
	case kind == subscribe:
		b.objects[id].target = attrs.number(attrTarget)
	}
	b.send(client, status, seq, peer, attributes{attrStatus: number(uint32(outcome))})
}

func (b *Bus) find(name string) uint32 {
	for id, o := range b.objects {
		if name != "" && o.name == name {
			return id
		}
	}
	return 0
}

func (b *Bus) remove(id uint32) {
	name := b.objects[id].name
	delete(b.objects, id)
	b.announce("ubus.object.remove", name)
}

func (b *Bus) announce(event, name string) {
	if name != "" {
		b.broadcast(event, map[string]string{"path": name})
	}
}

// event serves both of the event object's methods, register and send.
func (b *Bus) event(args ubus.Fields) {
	var request struct {
		Object      int32
		Pattern, ID string
		Data        json.RawMessage
	}
	if err := args.Decode(&request); err != nil {
		b.t.Error(err)
	} else if o := b.objects[uint32(request.Object)]; o != nil {
		o.pattern = request.Pattern
	} else if request.ID != "" {
		b.broadcast(request.ID, request.Data)
	}
}

func (b *Bus) broadcast(event string, v any) {
	fields, err := ubus.Encode(v)
	if err != nil {
		b.t.Error(err)
	}
	for id, o := range b.objects {
		if heard, _ := filepath.Match(o.pattern, event); heard {
			call := attributes{attrObject: number(id), attrMethod: []byte(event + "\x00"), attrData: fields}
			b.send(o.owner, invoke, 0, 0, call)
		}
	}
}

func (b *Bus) send(to uint32, kind byte, seq uint16, peer uint32, attrs attributes) {
	var body []byte
	for _, id := range slices.Sorted(maps.Keys(attrs)) {
		value := attrs[id]
		body = slices.Concat(body, number(uint32(id)<<24|uint32(4+len(value))), value, make([]byte, -len(value)&3))
	}
	head := []byte{0, kind, byte(seq >> 8), byte(seq)}
	_, _ = b.clients[to].Write(slices.Concat(head, number(peer), number(uint32(4+len(body))), body))
}

func number(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

func (a attributes) number(id byte) uint32 {
	if len(a[id]) != 4 {
		return 0
	}
	return binary.BigEndian.Uint32(a[id])
}
