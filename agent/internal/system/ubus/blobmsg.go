package ubus

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Type is the type of a blobmsg: a blob whose payload starts with a name.
type Type uint8

// The types, as libubox numbers them.
const (
	Null Type = iota
	Array
	Table
	String
	Int64
	Int32
	Int16
	Bool
	Double
)

// maxDepth bounds the nesting of tables and arrays that is decoded.
const maxDepth = 32

// Fields are the encoded contents of a table: arguments, a reply or an event.
type Fields []byte

// Encode returns the fields of a table that holds v's JSON form. That must be
// an object, or null for no fields.
func Encode(v any) (Fields, error) {
	text, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	switch first, _ := tokens.Token(); first {
	case nil:
		return nil, nil
	case json.Delim('{'):
		return appendMembers(nil, tokens, Table)
	}
	return nil, errors.New("ubus carries only objects")
}

// appendMembers encodes the rest of a JSON object or array.
func appendMembers(b []byte, tokens *json.Decoder, container Type) ([]byte, error) {
	for tokens.More() {
		var name string
		if container == Table {
			key, err := tokens.Token()
			if err != nil {
				return nil, err
			}
			name, _ = key.(string)
			if len(name) > math.MaxUint16 {
				return nil, errTooLarge
			}
		}
		var start int
		b, start = openBlob(b)
		b = binary.BigEndian.AppendUint16(b, uint16(len(name)))
		b = pad(appendCString(b, name))
		filled, t, err := appendValue(b, tokens)
		if err != nil {
			return nil, err
		}
		b = closeBlob(filled, start, blobNamed|uint8(t))
		if len(b) > maxMessage {
			return nil, errTooLarge
		}
	}
	_, err := tokens.Token() // the closing bracket
	return b, err
}

func appendValue(b []byte, tokens *json.Decoder) ([]byte, Type, error) {
	token, err := tokens.Token()
	switch v := token.(type) {
	case json.Delim:
		t := Array
		if v == '{' {
			t = Table
		}
		b, err = appendMembers(b, tokens, t)
		return b, t, err
	case string:
		return appendCString(b, v), String, nil
	case json.Number:
		return appendNumber(b, v)
	case bool:
		if v {
			return append(b, 1), Bool, nil
		}
		return append(b, 0), Bool, nil
	}
	return b, Null, err
}

// appendNumber picks the type that the ubus command would. Receivers ignore a
// field of another type than they expect, and read all integers as signed.
func appendNumber(b []byte, number json.Number) ([]byte, Type, error) {
	n, err := number.Int64()
	switch {
	case err != nil:
		f, err := number.Float64()
		return binary.BigEndian.AppendUint64(b, math.Float64bits(f)), Double, err
	case n == int64(int32(n)):
		return binary.BigEndian.AppendUint32(b, uint32(n)), Int32, nil
	}
	return binary.BigEndian.AppendUint64(b, uint64(n)), Int64, nil
}

// appendCString spells out any NUL in s, which would otherwise end it.
func appendCString(b []byte, s string) []byte {
	return append(append(b, strings.ReplaceAll(s, "\x00", `\0`)...), 0)
}

// Decode stores the fields in v, as json.Unmarshal does with their JSON form.
func (f Fields) Decode(v any) error {
	text, err := appendJSON(nil, Table, f, 0)
	if err != nil {
		return err
	}
	err = json.Unmarshal(text, v)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s cannot be this %s", wrong.Field, wrong.Value)
	}
	return err
}

func appendJSON(text []byte, t Type, value []byte, depth int) ([]byte, error) {
	switch size := len(value); {
	case t == Null:
		return append(text, "null"...), nil
	case t == Table && depth < maxDepth:
		text, err := appendJSONMembers(append(text, '{'), t, value, depth)
		return append(text, '}'), err
	case t == Array && depth < maxDepth:
		text, err := appendJSONMembers(append(text, '['), t, value, depth)
		return append(text, ']'), err
	case t == String:
		return appendJSONString(text, cString(value)), nil
	case t == Bool && size == 1:
		return strconv.AppendBool(text, value[0] != 0), nil
	case t == Int16 && size == 2:
		return strconv.AppendInt(text, int64(int16(binary.BigEndian.Uint16(value))), 10), nil
	case t == Int32 && size == 4:
		return strconv.AppendInt(text, int64(int32(binary.BigEndian.Uint32(value))), 10), nil
	case t == Int64 && size == 8:
		return strconv.AppendInt(text, int64(binary.BigEndian.Uint64(value)), 10), nil
	case t == Double && size == 8:
		f := math.Float64frombits(binary.BigEndian.Uint64(value))
		if math.IsNaN(f) || math.IsInf(f, 0) {
			return append(text, "null"...), nil
		}
		return strconv.AppendFloat(text, f, 'g', -1, 64), nil
	}
	return nil, errMalformed
}

func appendJSONMembers(text []byte, container Type, members []byte, depth int) ([]byte, error) {
	for first := true; len(members) > 0; first = false {
		member, rest, err := nextBlob(members)
		if err != nil || member.id&blobNamed == 0 || len(member.payload) < 2 {
			return nil, errMalformed
		}
		members = rest
		nameEnd := 2 + int(binary.BigEndian.Uint16(member.payload))
		valueStart := padded(nameEnd + 1)
		if valueStart > len(member.payload) {
			return nil, errMalformed
		}
		if !first {
			text = append(text, ',')
		}
		if container == Table {
			text = append(appendJSONString(text, cString(member.payload[2:nameEnd])), ':')
		}
		text, err = appendJSON(text, Type(member.id&^blobNamed), member.payload[valueStart:], depth+1)
		if err != nil {
			return nil, err
		}
	}
	return text, nil
}

func appendJSONString(text []byte, s string) []byte {
	quoted, _ := json.Marshal(s) // a string cannot fail
	return append(text, quoted...)
}
