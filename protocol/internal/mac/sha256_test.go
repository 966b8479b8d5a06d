package mac

import (
	"bytes"
	"crypto/hmac"
	standard "crypto/sha256"
	"math/rand/v2"
	"testing"
)

// Every length of key and of message, to beyond three blocks, so that each case
// of padding is met.
func TestHMACAgreesWithTheStandardLibrary(t *testing.T) {
	data := make([]byte, 2000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for keyLen := 1; keyLen < 200; keyLen++ {
		secret := data[len(data)-keyLen:]
		ours, theirs := newHMAC(secret), hmac.New(standard.New, secret)
		for _, size := range []int{0, keyLen, 200 - keyLen, 1300 + keyLen} {
			theirs.Reset()
			theirs.Write(data[:size])
			if got, want := ours.sum(nil, data[:size/3], data[size/3:size]), theirs.Sum(nil); !bytes.Equal(got, want) {
				t.Fatalf("key of %d, message of %d: got %x, want %x", keyLen, size, got, want)
			}
		}
	}
}
