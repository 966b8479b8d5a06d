package main

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/sha1"
	"crypto/sha512"
	"encoding/binary"
	"slices"
)

// An adb is the metadata block of a file in apk's version 3 format, which
// apk-v3(5) describes: a tree of little-endian values, leaves first.
type adb []byte

// A value has its type in the top four bits, and a number or an offset below.
type value uint32

const (
	typeInt    value = 0x1 << 28
	typeBytes  value = 0x8 << 28 // up to 255 of them
	typeArray  value = 0xd << 28
	typeObject value = 0xe << 28
)

// Slots of the objects that an index holds.
const (
	indexPackages = 2

	infoName          = 1
	infoVersion       = 2
	infoHash          = 3
	infoDescription   = 4
	infoArch          = 5
	infoLicense       = 6
	infoInstalledSize = 12
	infoFileSize      = 13
	infoDepends       = 15

	dependencyName = 1
)

const (
	indexSchema    = "indx"
	metadataBlock  = 0
	signatureBlock = 1
)

func (db *adb) text(s string) value {
	v := typeBytes | value(len(*db))
	*db = append(append(*db, byte(len(s))), s...)
	return v
}

// container stores an array or object. Slot 0 is set to the number of slots.
func (db *adb) container(kind value, slots []value) value {
	*db = align(*db, 4)
	v := kind | value(len(*db))
	slots[0] = value(len(slots))
	for _, slot := range slots {
		*db = binary.LittleEndian.AppendUint32(*db, uint32(slot))
	}
	return v
}

func align(b []byte, n int) []byte { return append(b, make([]byte, -len(b)&(n-1))...) }

func appendBlock(file []byte, kind uint32, payload []byte) []byte {
	file = binary.LittleEndian.AppendUint32(file, kind<<30|uint32(4+len(payload)))
	return align(append(file, payload...), 8)
}

// apkIndex returns packages.adb, signed unless key is nil.
func apkIndex(packages []archives, key *ecdsa.PrivateKey) ([]byte, error) {
	db := make(adb, 8) // version, reserved bytes, root value
	infos := []value{0}
	for _, a := range packages {
		hash, err := apkIdentity(a.apk)
		if err != nil {
			return nil, err
		}
		depends := []value{0}
		for _, name := range a.depends {
			depends = append(depends, db.container(typeObject, []value{dependencyName: db.text(name)}))
		}
		infos = append(infos, db.container(typeObject, []value{
			infoName:          db.text(a.name),
			infoVersion:       db.text(a.version),
			infoHash:          db.text(string(hash[:])),
			infoDescription:   db.text(a.description),
			infoArch:          db.text(a.apkArch()),
			infoLicense:       db.text(license),
			infoInstalledSize: typeInt | value(totalSize(a.apkFiles())),
			infoFileSize:      typeInt | value(len(a.apk)),
			infoDepends:       db.container(typeArray, depends),
		}))
	}
	root := db.container(typeObject, []value{indexPackages: db.container(typeArray, infos)})
	binary.LittleEndian.PutUint32(db[4:], uint32(root))

	index := appendBlock([]byte("ADB."+indexSchema), metadataBlock, db)
	if key == nil {
		return index, nil
	}
	signature, err := db.sign(key)
	return appendBlock(index, signatureBlock, signature), err
}

// apkIdentity hashes a package's first gzip member, which holds the hash of the
// rest. For a version 2 package apk accepts only SHA-1 here.
func apkIdentity(apk []byte) (hash [sha1.Size]byte, err error) {
	_, data, err := cutMember(apk)
	return sha1.Sum(apk[:len(apk)-len(data)]), err
}

func (db adb) sign(key *ecdsa.PrivateKey) ([]byte, error) {
	const version, useSHA512 = 0, 4
	public, err := key.PublicKey.Bytes()
	if err != nil {
		return nil, err
	}
	keyID, contents := sha512.Sum512(public), sha512.Sum512(db)
	header := append([]byte{version, useSHA512}, keyID[:16]...)
	digest := sha512.Sum512(slices.Concat([]byte(indexSchema), header, contents[:]))
	// With no source of randomness the signature is reproducible (RFC 6979).
	signature, err := key.Sign(nil, digest[:], crypto.SHA512)
	return append(header, signature...), err
}
