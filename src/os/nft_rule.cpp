// The expressions are those of <linux/netfilter/nf_tables.h>. Each match loads register 1 and compares it.
#include <net/if.h>
#include <netinet/in.h>
// After the C library's, whose definitions these would repeat.
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/rtnetlink.h>

#include "os/nft_attributes.hpp"
#include "shoal/os/nftables.hpp"

namespace shoal::os::nft {
namespace {

Bytes data(std::uint16_t type, ByteView value) {
    return nested(type, {attribute(NFTA_DATA_VALUE, value)});
}

Bytes padded_name(const std::string& name) {
    Bytes padded = to_bytes(as_bytes(name));
    padded.resize(IFNAMSIZ);
    return padded;
}

}  // namespace

Rule& Rule::add(const char* name, std::initializer_list<Bytes> attributes) {
    const Bytes element = nested(NFTA_LIST_ELEM, {text(NFTA_EXPR_NAME, name), nested(NFTA_EXPR_DATA, attributes)});
    expressions_.insert(expressions_.end(), element.begin(), element.end());
    return *this;
}

Rule& Rule::meta(std::uint32_t key) {
    return add("meta", {number(NFTA_META_KEY, key), number(NFTA_META_DREG, NFT_REG_1)});
}

Rule& Rule::ct(std::uint32_t key) {
    return add("ct", {number(NFTA_CT_KEY, key), number(NFTA_CT_DREG, NFT_REG_1)});
}

Rule& Rule::fib(std::uint32_t flags, std::uint32_t result) {
    return add("fib",
               {number(NFTA_FIB_FLAGS, flags), number(NFTA_FIB_RESULT, result), number(NFTA_FIB_DREG, NFT_REG_1)});
}

Rule& Rule::payload(std::uint32_t base, std::uint32_t offset, std::size_t size) {
    return add("payload",
               {number(NFTA_PAYLOAD_DREG, NFT_REG_1), number(NFTA_PAYLOAD_BASE, base),
                number(NFTA_PAYLOAD_OFFSET, offset), number(NFTA_PAYLOAD_LEN, static_cast<std::uint32_t>(size))});
}

Rule& Rule::masked(ByteView mask) {
    return add("bitwise", {number(NFTA_BITWISE_SREG, NFT_REG_1), number(NFTA_BITWISE_DREG, NFT_REG_1),
                           number(NFTA_BITWISE_LEN, static_cast<std::uint32_t>(mask.size())),
                           data(NFTA_BITWISE_MASK, mask), data(NFTA_BITWISE_XOR, Bytes(mask.size()))});
}

Rule& Rule::compare(std::uint32_t operation, ByteView value) {
    return add("cmp", {number(NFTA_CMP_SREG, NFT_REG_1), number(NFTA_CMP_OP, operation), data(NFTA_CMP_DATA, value)});
}

Rule& Rule::load(std::uint32_t value) {
    return add("immediate", {number(NFTA_IMMEDIATE_DREG, NFT_REG_1), data(NFTA_IMMEDIATE_DATA, in_host_order(value))});
}

Rule& Rule::verdict(std::uint32_t code) {
    return add("immediate",
               {number(NFTA_IMMEDIATE_DREG, NFT_REG_VERDICT),
                nested(NFTA_IMMEDIATE_DATA, {nested(NFTA_DATA_VERDICT, {number(NFTA_VERDICT_CODE, code)})})});
}

Rule& Rule::address(const Prefix& prefix, std::uint32_t offset_v4, std::uint32_t offset_v6) {
    const bool v4 = prefix.ip.is_v4();
    const std::size_t size = prefix.ip.octets().size();
    family(v4).payload(NFT_PAYLOAD_NETWORK_HEADER, v4 ? offset_v4 : offset_v6, size);
    if (prefix != Prefix::host(prefix.ip))
        masked(Prefix{Ip::from(Bytes(size, 0xff)), prefix.length}.network().ip.octets());
    return compare(NFT_CMP_EQ, prefix.network().ip.octets());
}

Rule& Rule::iifname(const std::string& name) {
    return meta(NFT_META_IIFNAME).compare(NFT_CMP_EQ, padded_name(name));
}

Rule& Rule::oifname(const std::string& name) {
    return meta(NFT_META_OIFNAME).compare(NFT_CMP_EQ, padded_name(name));
}

Rule& Rule::family(bool v4) {
    return meta(NFT_META_NFPROTO).compare(NFT_CMP_EQ, Writer().u8(v4 ? NFPROTO_IPV4 : NFPROTO_IPV6).view());
}

Rule& Rule::saddr(const Prefix& prefix) {
    return address(prefix, 12, 8);
}

Rule& Rule::daddr(const Prefix& prefix) {
    return address(prefix, 16, 24);
}

Rule& Rule::l4proto(std::uint8_t protocol) {
    return meta(NFT_META_L4PROTO).compare(NFT_CMP_EQ, in_host_order(protocol));
}

Rule& Rule::sport(std::uint16_t port) {
    return payload(NFT_PAYLOAD_TRANSPORT_HEADER, 0, 2).compare(NFT_CMP_EQ, Writer().u16(port).view());
}

Rule& Rule::dport(std::uint16_t port) {
    return payload(NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2).compare(NFT_CMP_EQ, Writer().u16(port).view());
}

Rule& Rule::icmp_type(std::uint8_t type) {
    return payload(NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1).compare(NFT_CMP_EQ, in_host_order(type));
}

Rule& Rule::not_syn() {
    constexpr std::uint32_t flags_offset = 13;
    constexpr std::uint8_t syn = 2;
    return payload(NFT_PAYLOAD_TRANSPORT_HEADER, flags_offset, 1)
        .masked(in_host_order(syn))
        .compare(NFT_CMP_EQ, Bytes(1));
}

Rule& Rule::mark(std::uint32_t value) {
    return meta(NFT_META_MARK).compare(NFT_CMP_EQ, in_host_order(value));
}

Rule& Rule::marked() {
    return meta(NFT_META_MARK).compare(NFT_CMP_NEQ, Bytes(4));
}

Rule& Rule::ct_mark(std::uint32_t value) {
    return ct(NFT_CT_MARK).compare(NFT_CMP_EQ, in_host_order(value));
}

Rule& Rule::ct_new() {
    constexpr std::uint32_t state_new = NF_CT_STATE_BIT(IP_CT_NEW);
    return ct(NFT_CT_STATE).masked(in_host_order(state_new)).compare(NFT_CMP_NEQ, Bytes(4));
}

Rule& Rule::ct_original() {
    return ct(NFT_CT_DIRECTION).compare(NFT_CMP_EQ, Bytes(1));
}

Rule& Rule::to_local() {
    return fib(NFTA_FIB_F_DADDR, NFT_FIB_RESULT_ADDRTYPE).compare(NFT_CMP_EQ, in_host_order(std::uint32_t{RTN_LOCAL}));
}

Rule& Rule::reverse_path_fits() {
    return fib(NFTA_FIB_F_SADDR | NFTA_FIB_F_IIF, NFT_FIB_RESULT_OIF).compare(NFT_CMP_NEQ, Bytes(4));
}

Rule& Rule::routed_by(const std::string& name) {
    return fib(NFTA_FIB_F_DADDR, NFT_FIB_RESULT_OIFNAME).compare(NFT_CMP_EQ, padded_name(name));
}

Rule& Rule::not_routed_by(const std::string& name) {
    return fib(NFTA_FIB_F_DADDR | NFTA_FIB_F_MARK, NFT_FIB_RESULT_OIFNAME).compare(NFT_CMP_NEQ, padded_name(name));
}

Rule& Rule::set_mark(std::uint32_t value) {
    return load(value).add("meta", {number(NFTA_META_KEY, NFT_META_MARK), number(NFTA_META_SREG, NFT_REG_1)});
}

Rule& Rule::set_ct_mark(std::uint32_t value) {
    return load(value).add("ct", {number(NFTA_CT_KEY, NFT_CT_MARK), number(NFTA_CT_SREG, NFT_REG_1)});
}

Rule& Rule::accept() {
    return verdict(NF_ACCEPT);
}

Rule& Rule::drop() {
    return add("counter", {}).verdict(NF_DROP);
}

}  // namespace shoal::os::nft
