package main

import (
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var errNoBlock = status.Error(codes.NotFound, "no such block")

// A chain has consecutive blocks from the spork's root up, of which the first ones are sealed.
type chain struct {
	blocks []*block
	byID   map[string]*block

	mutex  sync.Mutex
	sealed int
	growth chan struct{}
}

func newChain(blocks []*block, unsealed int) *chain {
	c := &chain{blocks: blocks, byID: map[string]*block{}, sealed: len(blocks) - unsealed, growth: make(chan struct{})}
	for _, b := range blocks {
		c.byID[string(b.ID[:])] = b
	}
	return c
}

func (c *chain) seal(count int) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.sealed += count
	close(c.growth)
	c.growth = make(chan struct{})
}

// watch gives the sealed blocks, and a channel that closes when there may be more.
func (c *chain) watch() ([]*block, <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.blocks[:c.sealed], c.growth
}

func (c *chain) rootHeight() uint64 {
	return c.blocks[0].Height
}

func (c *chain) blockAt(height uint64) (*block, error) {
	if sealed, _ := c.watch(); height >= c.rootHeight() && height-c.rootHeight() < uint64(len(sealed)) {
		return sealed[height-c.rootHeight()], nil
	}
	return nil, errNoBlock
}

func (c *chain) blockByID(id []byte) (*block, error) {
	if b := c.byID[string(id)]; b != nil {
		return b, nil
	}
	return nil, errNoBlock
}

// A block ends with a transaction that succeeds, as the system's does.
func (b *block) transactionCount() uint32 {
	if len(b.Failures) == 0 {
		return 2
	}
	return b.Failures[len(b.Failures)-1].Index + 2
}

// The text is empty for a success.
func (b *block) transactionAt(index uint32) (id []byte, text string) {
	for position := range b.Failures {
		if found := &b.Failures[position]; found.Index == index {
			return found.ID[:], found.Text
		}
	}
	madeUp := b.ID
	madeUp[0] ^= byte(index + 1)
	return madeUp[:], ""
}
