from flowhold.handlers.run import make_handler
from flowhold.handlers.user_app import user_app

handler = make_handler(user_app())
