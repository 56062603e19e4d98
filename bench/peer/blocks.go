package main

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"os"
)

// An identifier is hex in JSON.
type identifier [32]byte

func (id *identifier) UnmarshalText(text []byte) error {
	_, err := hex.Decode(id[:], text)
	return err
}

type failure struct {
	ID    identifier
	Index uint32
	Text  string
}

type block struct {
	ID     identifier
	Height uint64
	TimeMs int64
	// By ascending index. Index 0 never fails.
	Failures []failure
}

// readBlocks reads the JSON lines that bench/support/workload.js writes, up to a height.
func readBlocks(path string, upTo uint64) []*block {
	file := must(os.Open(path))
	defer file.Close()
	var blocks []*block
	for decoder := json.NewDecoder(bufio.NewReader(file)); decoder.More(); {
		next := &block{}
		check(decoder.Decode(next))
		if next.Height > upTo {
			break
		}
		blocks = append(blocks, next)
	}
	return blocks
}
