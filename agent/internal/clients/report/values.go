package report

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"shinar/protocol/wire"
)

// Infinity is the metric of a retracted route and the cost of a dead link.
const Infinity = 0xffff

// List is a slice whose JSON form is never null.
type List[T any] []T

func (l List[T]) MarshalJSON() ([]byte, error) {
	if l == nil {
		return []byte("[]"), nil
	}
	return json.Marshal([]T(l))
}

// Seconds is a duration whose JSON form is a number of seconds, to the
// microsecond.
type Seconds time.Duration

func (s Seconds) MarshalJSON() ([]byte, error) {
	return []byte(s.Decimal()), nil
}

func (s *Seconds) UnmarshalJSON(text []byte) error {
	d, err := time.ParseDuration(string(text) + "s")
	*s = Seconds(d)
	return err
}

// Decimal returns the number of seconds, without a unit.
func (s Seconds) Decimal() string {
	return strconv.FormatFloat(float64(time.Duration(s).Microseconds())/1e6, 'f', -1, 64)
}

// RouterID is a Babel router-id, written as eight octets with colons.
type RouterID [8]byte

func (id RouterID) String() string { return wire.RouterID(id).String() }

func (id RouterID) MarshalText() ([]byte, error) {
	return []byte(id.String()), nil
}

func (id *RouterID) UnmarshalText(text []byte) error {
	octets, err := hex.DecodeString(strings.ReplaceAll(string(text), ":", ""))
	if err != nil || len(octets) != len(id) {
		return fmt.Errorf("%q is not a router-id", text)
	}
	*id = RouterID(octets)
	return nil
}
