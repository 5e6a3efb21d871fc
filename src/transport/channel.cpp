#include "transport/channel.hpp"

#include <openssl/err.h>
#include <openssl/x509.h>

#include <charconv>

#include "shoal/crypto/keys.hpp"

namespace shoal::transport {
namespace {

asio::ssl::context make_tls_context(asio::ssl::context::method side, std::string groups) {
    // This may run on the packet thread, which reads no file.
    OPENSSL_init_ssl(OPENSSL_INIT_NO_LOAD_CONFIG, nullptr);
    asio::ssl::context context(side);
    SSL_CTX* native = context.native_handle();
    SSL_CTX_set_min_proto_version(native, TLS1_2_VERSION);
    // By default, the other end could choose a key exchange that takes a hundred times as long.
    SSL_CTX_ctrl(native, SSL_CTRL_SET_GROUPS_LIST, 0, groups.data());
    SSL_CTX_set_cipher_list(native, "ECDHE+AESGCM:ECDHE+CHACHA20");
    // None of these is of use, and each would let a stranger cause work or have something remembered.
    SSL_CTX_set_options(native, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(native, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(native, 0);
    return context;
}

asio::ssl::context make_tls_client() {
    asio::ssl::context context = make_tls_context(asio::ssl::context::tls_client, "X25519:P-256:P-384");
    const ByteView protocols = as_bytes("\x08http/1.1");
    SSL_CTX_set_alpn_protos(context.native_handle(), protocols.data(), static_cast<unsigned>(protocols.size()));
    return context;
}

asio::ssl::context make_tls_server() {
    constexpr long day = 24L * 60 * 60;
    asio::ssl::context context = make_tls_context(asio::ssl::context::tls_server, "X25519:P-256");
    const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"),
                                                                  EVP_PKEY_free);
    const std::unique_ptr<X509, decltype(&X509_free)> owned(X509_new(), X509_free);
    X509* certificate = owned.get();
    // Browsers refuse two certificates with the same issuer and serial number.
    const std::uint64_t serial = crypto::system_random().u64();
    const bool made = key && owned && X509_set_version(certificate, X509_VERSION_3) == 1 &&
                      ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial) == 1 &&
                      X509_gmtime_adj(X509_getm_notBefore(certificate), -day) != nullptr &&
                      X509_gmtime_adj(X509_getm_notAfter(certificate), 3650 * day) != nullptr &&
                      X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                                 as_bytes("localhost").data(), -1, -1, 0) == 1 &&
                      X509_set_issuer_name(certificate, X509_get_subject_name(certificate)) == 1 &&
                      X509_set_pubkey(certificate, key.get()) == 1 &&
                      X509_sign(certificate, key.get(), EVP_sha256()) > 0 &&
                      SSL_CTX_use_certificate(context.native_handle(), certificate) == 1 &&
                      SSL_CTX_use_PrivateKey(context.native_handle(), key.get()) == 1;
    // Without a certificate, handshakes fail and all else goes on.
    if (!made) ERR_clear_error();
    return context;
}

}  // namespace

void Channel::count_control_message() {
    if (control_messages_.allow(os::now())) return;
    flooded_ = true;
    os::close_quietly(socket_);
}

void Channel::start_tls(asio::ssl::context& context) {
    SSL* native = tls_.emplace(socket_, context).native_handle();
    // OpenSSL takes any number of key updates and tickets, without a word to its caller.
    SSL_set_msg_callback(native, [](int sent, int, int type, const void*, std::size_t, SSL*, void* channel) {
        if (sent == 0 && (type == SSL3_RT_HANDSHAKE || type == SSL3_RT_ALERT))
            static_cast<Channel*>(channel)->count_control_message();
    });
    SSL_set_msg_callback_arg(native, this);
}

// Each context is made when it is first needed, as a process that has used OpenSSL holds 3 MiB more.

asio::awaitable<ErrorCode> Channel::start_tls_client(std::string host) {
    static asio::ssl::context context = make_tls_client();
    start_tls(context);
    if (host.ends_with('.')) host.pop_back();
    if (!host.empty())
        SSL_ctrl(tls_->native_handle(), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, host.data());
    ErrorCode error;
    co_await tls_->async_handshake(asio::ssl::stream_base::client, asio::const_buffer(), os::into(error));
    co_return error;
}

asio::awaitable<ErrorCode> Channel::start_tls_server(Bytes first) {
    static asio::ssl::context context = make_tls_server();
    start_tls(context);
    ErrorCode error;
    co_await tls_->async_handshake(asio::ssl::stream_base::server, asio::const_buffer(first.data(), first.size()),
                                   os::into(error));
    co_return error;
}

asio::awaitable<void> Channel::shut_down() {
    ErrorCode error;
    if (tls_) {
        co_await tls_->async_shutdown(os::into(error));
    } else if (!socket_.shutdown(TcpSocket::shutdown_send, error)) {
        co_await socket_.async_wait(TcpSocket::wait_read, os::into(error));
    }
}

bool Channel::admit(std::string_view bytes) {
    constexpr std::size_t status_at = std::string_view("HTTP/1.1 ").size(), status_end = status_at + 3;
    if (may_read_ && bytes.size() > *may_read_) return false;
    if (may_read_) *may_read_ -= bytes.size();
    if (!status_line_) return true;
    *status_line_ += bytes.substr(0, status_end - status_line_->size());
    if (status_line_->size() < status_end) return true;
    std::from_chars(status_line_->data() + status_at, status_line_->data() + status_end, status_);
    status_line_.reset();
    return status_ == 101;
}

void Channel::read(asio::mutable_buffer into, Done done) {
    auto handler = os::pooled([this, into, done = std::move(done)](ErrorCode error, std::size_t count) mutable {
        if (!admit({static_cast<const char*>(into.data()), count})) return done(asio::error::message_size, 0);
        done(error, count);
    });
    tls_ ? tls_->async_read_some(into, std::move(handler)) : socket_.async_read_some(into, std::move(handler));
}

void Channel::write_gathered(Done done) {
    const asio::const_buffer bytes = asio::buffer(gathered_);
    auto handler =
        os::pooled([done = std::move(done)](ErrorCode error, std::size_t count) mutable { done(error, count); });
    tls_ ? tls_->async_write_some(bytes, std::move(handler)) : socket_.async_write_some(bytes, std::move(handler));
}

}  // namespace shoal::transport
