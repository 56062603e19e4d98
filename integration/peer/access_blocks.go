package main

import (
	"bytes"
	"context"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/entities"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"
)

func (n *accessNode) GetLatestBlockHeader(context.Context, *access.GetLatestBlockHeaderRequest) (*access.BlockHeaderResponse, error) {
	return n.headerReply(n.chain.head(), nil)
}

func (n *accessNode) GetBlockHeaderByID(_ context.Context, request *access.GetBlockHeaderByIDRequest) (*access.BlockHeaderResponse, error) {
	return n.headerReply(n.chain.blockByID(request.Id))
}

func (n *accessNode) GetBlockHeaderByHeight(_ context.Context, request *access.GetBlockHeaderByHeightRequest) (*access.BlockHeaderResponse, error) {
	return n.headerReply(n.chain.blockAt(request.Height))
}

func (n *accessNode) SubscribeBlockHeadersFromStartHeight(request *access.SubscribeBlockHeadersFromStartHeightRequest, stream access.AccessAPI_SubscribeBlockHeadersFromStartHeightServer) error {
	if request.BlockStatus != entities.BlockStatus_BLOCK_SEALED {
		return status.Error(codes.InvalidArgument, "this node has only sealed blocks")
	}
	if _, err := n.chain.blockAt(request.StartBlockHeight); err != nil {
		return err
	}
	next := int(request.StartBlockHeight - n.chain.root().Height)
	for {
		blocks, growth := n.chain.watch()
		for ; next < len(blocks); next++ {
			if err := stream.Send(&access.SubscribeBlockHeadersResponse{Header: n.headerOf(blocks[next])}); err != nil {
				return err
			}
		}
		select {
		case <-growth:
		case <-stream.Context().Done():
			return stream.Context().Err()
		}
	}
}

func (n *accessNode) GetBlockByID(_ context.Context, request *access.GetBlockByIDRequest) (*access.BlockResponse, error) {
	b, err := n.chain.blockByID(request.Id)
	if err != nil {
		return nil, err
	}
	reply := filled(&access.BlockResponse{})
	reply.BlockStatus = entities.BlockStatus_BLOCK_SEALED
	body := reply.Block
	body.Id, body.ParentId, body.Height = b.ID, b.ParentID, b.Height
	body.Timestamp, body.BlockHeader = timestamppb.New(b.Timestamp), n.headerOf(b)
	body.CollectionGuarantees = mapped(b.Collections, func(c *collection) *entities.CollectionGuarantee {
		guarantee := filled(&entities.CollectionGuarantee{})
		guarantee.CollectionId = c.ID
		return guarantee
	})
	return reply, nil
}

func (n *accessNode) GetCollectionByID(_ context.Context, request *access.GetCollectionByIDRequest) (*access.CollectionResponse, error) {
	var all []*collection
	for _, b := range n.chain.blocks() {
		all = append(all, b.Collections...)
	}
	found, err := findLast(all, "collection", func(c *collection) bool { return bytes.Equal(c.ID, request.Id) })
	if err != nil {
		return nil, err
	}
	reply := filled(&access.CollectionResponse{})
	reply.Collection.Id = found.ID
	reply.Collection.TransactionIds = mapped(found.TransactionIDs, func(id identifier) []byte { return id })
	return reply, nil
}

func (n *accessNode) headerReply(b *block, err error) (*access.BlockHeaderResponse, error) {
	if err != nil {
		return nil, err
	}
	reply := filled(&access.BlockHeaderResponse{})
	reply.Block, reply.BlockStatus = n.headerOf(b), entities.BlockStatus_BLOCK_SEALED
	return reply, nil
}

func (n *accessNode) headerOf(b *block) *entities.BlockHeader {
	header := filled(&entities.BlockHeader{})
	header.Id, header.ParentId, header.Height = b.ID, b.ParentID, b.Height
	header.Timestamp, header.ChainId = timestamppb.New(b.Timestamp), n.options.ChainID
	return header
}
