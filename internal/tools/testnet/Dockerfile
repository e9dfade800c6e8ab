# An image with nothing in it but shardmint. The folder root holds the binary.
FROM scratch
COPY root /
ENV PATH=/ SHARDMINT_HOME=/node LD_LIBRARY_PATH=/lib
USER 65532:65532
ENTRYPOINT ["/shardmint"]
CMD ["start"]
