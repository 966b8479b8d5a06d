package squeeze

import (
	"bytes"
	"compress/gzip"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"testing"
)

// program returns some machine code.
func program(t testing.TB) []byte {
	path, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data[:8*blockSize]
}

func samples(t testing.TB) [][]byte {
	noise := make([]byte, window)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it cannot fail
	// Counts that double make the longest words.
	var skewed []byte
	for n := range 16 {
		skewed = append(skewed, bytes.Repeat([]byte{byte(n)}, 1<<n)...)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(skewed), func(i, j int) { skewed[i], skewed[j] = skewed[j], skewed[i] })
	return [][]byte{
		nil, {0}, []byte("abcabc"), make([]byte, blockSize), make([]byte, blockSize+1), skewed, program(t),
		slices.Concat(noise, noise), slices.Concat(noise, []byte{0}, noise), // just within reach, and just out of it
	}
}

func FuzzGzip(f *testing.F) {
	for _, data := range samples(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := gzip.NewReader(bytes.NewReader(Gzip(data)))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%d octets come back as %d, error %v", len(data), len(got), err)
		}
	})
}

func TestAnotherDecoderAgrees(t *testing.T) {
	for i, data := range samples(t) {
		cmd := exec.Command("gzip", "-d")
		cmd.Stdin = bytes.NewReader(Gzip(data))
		if got, err := cmd.Output(); err != nil || !bytes.Equal(got, data) {
			t.Errorf("sample %d: %d octets come back as %d, error %v", i, len(data), len(got), err)
		}
	}
}

func TestItBeatsTheStandardLibrary(t *testing.T) {
	data := program(t)
	var standard bytes.Buffer
	w, _ := gzip.NewWriterLevel(&standard, gzip.BestCompression)
	if _, err := w.Write(data); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	if got := len(Gzip(data)); got > standard.Len()*98/100 {
		t.Errorf("%d octets, against %d", got, standard.Len())
	}
}
