package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/vmihailenco/msgpack/v5"
)

// flow-go's key prefixes, each followed by a block id.
const (
	byTransactionID = 110
	byIndex         = 111
)

var executorID = sha256.Sum256([]byte("executor"))

// A record has the fields of flow-go's, and is stored as MessagePack under their names.
type record struct {
	TransactionID [32]byte
	Index         uint32
	ErrorMessage  string
	ExecutorID    [32]byte
}

// records keeps failures as flow-go does: whole, and twice.
type records struct{ *pebble.DB }

// openRecords uses those of flow-go's settings that decide size: 32 KiB blocks, Snappy and an 11-bit filter.
func openRecords(folder string) records {
	options := &pebble.Options{MemTableSize: 64 << 20, CacheSize: 8 << 20, Logger: quietLogger{pebble.DefaultLogger}}
	for level := range options.Levels {
		options.Levels[level] = pebble.LevelOptions{BlockSize: 32 << 10, IndexBlockSize: 256 << 10, FilterPolicy: bloom.FilterPolicy(11)}
	}
	return records{must(pebble.Open(folder, options))}
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func (r records) hasBlock(blockID []byte) bool {
	prefix := slices.Concat([]byte{byIndex}, blockID)
	found := must(r.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: slices.Concat(prefix, bytes.Repeat([]byte{0xff}, 5))}))
	defer found.Close()
	return found.First()
}

func (r records) store(blockID []byte, failures []failure, durability *pebble.WriteOptions) {
	batch := r.NewBatch()
	for _, failed := range failures {
		value := must(msgpack.Marshal(record{failed.ID, failed.Index, failed.Text, executorID}))
		check(batch.Set(slices.Concat([]byte{byTransactionID}, blockID, failed.ID[:]), value, nil))
		check(batch.Set(binary.BigEndian.AppendUint32(slices.Concat([]byte{byIndex}, blockID), failed.Index), value, nil))
	}
	check(batch.Commit(durability))
}

func (r records) find(blockID, transactionID []byte) (found record, err error) {
	value, closer, err := r.Get(slices.Concat([]byte{byTransactionID}, blockID, transactionID))
	if err != nil {
		return found, err
	}
	defer closer.Close()
	return found, msgpack.Unmarshal(value, &found)
}

// compactedBytes counts tables only.
func (r records) compactedBytes() int64 {
	check(r.Flush())
	check(r.Compact(context.Background(), []byte{0}, []byte{0xff}, true))
	return r.Metrics().Total().TablesSize
}
