package main

import (
	"bytes"
	"encoding/hex"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// An identifier is hex in JSON.
type identifier []byte

func (id *identifier) UnmarshalText(text []byte) (err error) {
	*id, err = hex.DecodeString(string(text))
	return err
}

type transaction struct {
	ID    identifier
	Index uint32
	// Empty for a success.
	Error string
	// Empty for a system transaction.
	CollectionID identifier
	// Zero unless the transaction was scheduled.
	ScheduledID uint64
}

func (tx *transaction) statusCode() uint32 {
	if tx.Error == "" {
		return 0
	}
	return 1
}

type collection struct {
	ID             identifier
	TransactionIDs []identifier
}

type block struct {
	ID           identifier
	ParentID     identifier
	Height       uint64
	Timestamp    time.Time
	Collections  []*collection
	Transactions []*transaction
}

// A chain holds sealed blocks, from the spork's root up.
type chain struct {
	mutex  sync.Mutex
	sealed []*block
	growth chan struct{}
}

func newChain() *chain {
	return &chain{growth: make(chan struct{})}
}

func (c *chain) seal(blocks []*block) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.sealed = append(c.sealed, blocks...)
	close(c.growth)
	c.growth = make(chan struct{})
}

// watch gives the blocks so far, and a channel that closes when there may be more.
func (c *chain) watch() ([]*block, <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.sealed, c.growth
}

func (c *chain) blocks() []*block {
	blocks, _ := c.watch()
	return blocks
}

func (c *chain) root() *block {
	return c.blocks()[0]
}

func (c *chain) head() *block {
	blocks := c.blocks()
	return blocks[len(blocks)-1]
}

func (c *chain) blockByID(id []byte) (*block, error) {
	return findLast(c.blocks(), "block", func(b *block) bool { return bytes.Equal(b.ID, id) })
}

func (c *chain) blockAt(height uint64) (*block, error) {
	return findLast(c.blocks(), "block", func(b *block) bool { return b.Height == height })
}

type matcher func(*transaction) bool

func withID(id []byte) matcher {
	return func(tx *transaction) bool { return bytes.Equal(tx.ID, id) }
}

func atIndex(index uint32) matcher {
	return func(tx *transaction) bool { return tx.Index == index }
}

// locate finds the latest match in one block, or in any if blockID is empty.
func (c *chain) locate(blockID []byte, matches matcher) (*block, *transaction, error) {
	b, err := findLast(c.blocks(), "transaction", func(b *block) bool {
		return (len(blockID) == 0 || bytes.Equal(b.ID, blockID)) && slices.ContainsFunc(b.Transactions, matches)
	})
	if err != nil {
		return nil, nil, err
	}
	tx, err := findLast(b.Transactions, "transaction", matches)
	return b, tx, err
}

func findLast[T any](items []*T, kind string, matches func(*T) bool) (*T, error) {
	for _, item := range slices.Backward(items) {
		if matches(item) {
			return item, nil
		}
	}
	return nil, status.Errorf(codes.NotFound, "no such %s", kind)
}

func mapped[From, To any](items []From, convert func(From) To) []To {
	results := make([]To, len(items))
	for position, item := range items {
		results[position] = convert(item)
	}
	return results
}
