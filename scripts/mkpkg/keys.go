package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/sha512"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
)

// keys sign the indexes. Either may be nil.
type keys struct {
	usign *usignKey
	apk   *ecdsa.PrivateKey
}

func loadKeys(usignFile, apkFile string) (keys, error) {
	usign, usignErr := loadKey(usignFile, parseUsignKey)
	apk, apkErr := loadKey(apkFile, parseAPKKey)
	return keys{usign, apk}, errors.Join(usignErr, apkErr)
}

func loadKey[K any](name string, parse func([]byte) (*K, error)) (*K, error) {
	if name == "" {
		return nil, nil
	}
	text, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	key, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return key, nil
}

// A usignKey is the second line of a file made by `usign -G`, once decoded.
type usignKey struct {
	Algorithm [2]byte
	KDF       [2]byte
	Rounds    uint32
	Salt      [16]byte
	Checksum  [8]byte
	ID        [8]byte
	Secret    [ed25519.PrivateKeySize]byte
}

func parseUsignKey(text []byte) (*usignKey, error) {
	var key usignKey
	_, line, _ := bytes.Cut(text, []byte("\n"))
	raw, err := base64.StdEncoding.AppendDecode(nil, line)
	if err == nil {
		_, err = binary.Decode(raw, binary.BigEndian, &key)
	}
	sum := sha512.Sum512(key.Secret[:])
	switch {
	case err != nil || string(key.Algorithm[:]) != "Ed":
		return nil, errors.New("not a usign secret key: make one with `usign -G -s KEY -p KEY.pub`")
	case key.Rounds != 0:
		return nil, errors.New("the key has a password, which is not supported")
	case !bytes.HasPrefix(sum[:], key.Checksum[:]):
		return nil, errors.New("the key is damaged: its checksum is wrong")
	}
	return &key, nil
}

func (k *usignKey) sign(message []byte) []byte {
	signature := slices.Concat(k.Algorithm[:], k.ID[:], ed25519.Sign(k.Secret[:], message))
	return fmt.Appendf(nil, "untrusted comment: signed by key %x\n%s\n", k.ID, base64.StdEncoding.EncodeToString(signature))
}

func parseAPKKey(text []byte) (*ecdsa.PrivateKey, error) {
	// OpenSSL may write the curve's parameters ahead of the key.
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
			return key, nil
		}
		if parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
			if key, ok := parsed.(*ecdsa.PrivateKey); ok {
				return key, nil
			}
		}
	}
	return nil, errors.New("not an ECDSA private key in PEM: make one with `openssl ecparam -name prime256v1 -genkey -out KEY`")
}
