package ubus

import (
	"errors"
	"fmt"
)

// Method is one method of a published object.
type Method struct {
	// Args is what "ubus -v list" shows. It is not enforced.
	Args map[string]Type

	// Serve returns the reply, or nil for none. Of an error the caller gets the
	// text, as the reply's field "error", and the Status that it wraps, or else
	// ErrUnknown. A connection serves one call at a time.
	Serve func(args Fields) (any, error)
}

// Object is a published object.
type Object struct {
	conn *Conn
	id   objectID
}

// Publish puts an object on the bus.
func (c *Conn) Publish(name string, methods map[string]Method) (*Object, error) {
	types := map[string]map[string]Type{}
	for name, method := range methods {
		types[name] = method.Args
		if method.Args == nil {
			types[name] = map[string]Type{}
		}
	}
	signature, err := Encode(types)
	if err != nil {
		return nil, err
	}
	answer, err := c.ask(message{kind: msgAddObject, path: name, signature: signature}, func(call *message) {
		method, ok := methods[call.method]
		if !ok {
			c.finish(call, ErrNoMethod)
			return
		}
		select {
		case c.calls <- func() { c.serve(method, call) }:
		default:
			c.finish(call, ErrNoMemory)
		}
	})
	if errors.Is(err, ErrInvalidArgument) {
		return nil, fmt.Errorf("another program has the ubus object %s", name)
	}
	if err != nil {
		return nil, fmt.Errorf("publishing the ubus object %s: %w", name, err)
	}
	return &Object{c, answer.object}, nil
}

// Remove takes the object off the bus.
func (o *Object) Remove() error {
	_, err := o.conn.ask(message{kind: msgRemoveObject, object: o.id}, nil)
	o.conn.mu.Lock()
	defer o.conn.mu.Unlock()
	delete(o.conn.objects, o.id)
	return err
}

func (c *Conn) serve(method Method, call *message) {
	reply, err := method.Serve(call.data)
	if err == nil && reply != nil {
		err = c.reply(call, reply)
	}
	var status Status
	if err != nil {
		status = ErrUnknown
		errors.As(err, &status)
		_ = c.reply(call, map[string]string{"error": err.Error()})
	}
	c.finish(call, status)
}

func (c *Conn) reply(call *message, reply any) error {
	data, err := Encode(reply)
	if err != nil {
		return err
	}
	return c.write(&message{kind: msgData, seq: call.seq, peer: call.peer, object: call.object, data: data})
}
