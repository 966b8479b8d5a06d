package ubus

import (
	"encoding/binary"
	"errors"
	"io"
	"strconv"
)

// maxMessage bounds a message, header included. ubusd hangs up on a client that
// sends more, and queues no more for one that is slow to read.
const maxMessage = 1 << 20

var errTooLarge = errors.New("the message exceeds ubus's limit of 1 MiB")

type messageKind uint8

const (
	msgHello        messageKind = 0
	msgStatus       messageKind = 1
	msgData         messageKind = 2
	msgLookup       messageKind = 4
	msgInvoke       messageKind = 5
	msgAddObject    messageKind = 6
	msgRemoveObject messageKind = 7
	msgSubscribe    messageKind = 8
)

// Attributes of a message.
const (
	attrStatus    = 1
	attrPath      = 2
	attrObject    = 3
	attrMethod    = 4
	attrSignature = 6
	attrData      = 7
	attrTarget    = 8
	attrNoReply   = 10
)

// objectID is ubusd's name for an object, good while its owner stays connected.
type objectID uint32

// eventObject is ubusd's own object, which passes events on.
const eventObject objectID = 1

// A message is a header of eight octets (version, kind, seq, peer) and one blob,
// which holds the attributes.
type message struct {
	kind messageKind
	seq  uint16
	peer uint32 // the object called, the client calling, or zero for ubusd

	status    Status
	path      string
	object    objectID
	method    string
	signature Fields
	data      Fields
	target    objectID
	noReply   bool
}

const messageHeader = 8

func (m *message) encode() ([]byte, error) {
	b := binary.BigEndian.AppendUint16([]byte{0, byte(m.kind)}, m.seq)
	b, start := openBlob(binary.BigEndian.AppendUint32(b, m.peer))
	number := func(attr uint8, n uint32) { b = appendBlob(b, attr, binary.BigEndian.AppendUint32(nil, n)) }
	if m.kind == msgStatus {
		number(attrStatus, uint32(m.status))
	}
	if m.path != "" {
		b = appendBlob(b, attrPath, appendCString(nil, m.path))
	}
	if m.object != 0 {
		number(attrObject, uint32(m.object))
	}
	if m.method != "" {
		b = appendBlob(b, attrMethod, appendCString(nil, m.method))
	}
	if len(m.signature) > 0 {
		b = appendBlob(b, attrSignature, m.signature)
	}
	// libubus refuses a call without this attribute, even if there are no arguments.
	if m.kind == msgInvoke || m.kind == msgData {
		b = appendBlob(b, attrData, m.data)
	}
	if m.target != 0 {
		number(attrTarget, uint32(m.target))
	}
	if len(b) > maxMessage {
		return nil, errTooLarge
	}
	return closeBlob(b, start, 0), nil
}

// readMessage reads one message, and skips the attributes that it does not know.
func readMessage(r io.Reader) (*message, error) {
	var head [messageHeader + blobHeader]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint32(head[messageHeader:]) & blobLength)
	// ubusd adds the caller's user and group to a call that it has accepted.
	const added = 1024
	if head[0] != 0 || length < blobHeader || length > maxMessage+added {
		return nil, errMalformed
	}
	attrs := make([]byte, length-blobHeader)
	if _, err := io.ReadFull(r, attrs); err != nil {
		return nil, err
	}
	m := &message{
		kind: messageKind(head[1]),
		seq:  binary.BigEndian.Uint16(head[2:]),
		peer: binary.BigEndian.Uint32(head[4:]),
	}
	for len(attrs) > 0 {
		attr, rest, err := nextBlob(attrs)
		if err != nil {
			return nil, err
		}
		m.set(attr)
		attrs = rest
	}
	return m, nil
}

func (m *message) set(attr blob) {
	var number uint32
	if len(attr.payload) == 4 {
		number = binary.BigEndian.Uint32(attr.payload)
	}
	switch attr.id {
	case attrStatus:
		m.status = Status(number)
	case attrPath:
		m.path = cString(attr.payload)
	case attrObject:
		m.object = objectID(number)
	case attrMethod:
		m.method = cString(attr.payload)
	case attrSignature:
		m.signature = attr.payload
	case attrData:
		m.data = attr.payload
	case attrTarget:
		m.target = objectID(number)
	case attrNoReply:
		m.noReply = len(attr.payload) > 0 && attr.payload[0] != 0
	}
}

// Status is the outcome of a request. Any but zero is an error.
type Status uint32

// The statuses that this client sends or tells apart.
const (
	ErrInvalidArgument Status = 2
	ErrNoMethod        Status = 3
	ErrNotFound        Status = 4
	ErrTimeout         Status = 7
	ErrUnknown         Status = 9
	ErrNoMemory        Status = 11
)

func (s Status) Error() string {
	names := [...]string{
		"success", "invalid command", "invalid argument", "method not found", "not found", "no response",
		"permission denied", "request timed out", "operation not supported", "unknown error",
		"connection failed", "out of memory", "parsing message data failed", "system error",
	}
	if s < Status(len(names)) {
		return names[s]
	}
	return "ubus status " + strconv.FormatUint(uint64(s), 10)
}
